"""The names and commands that plugins add to the core, which itself names no plugin."""

import ast
import pydoc
import re
import shlex
from pickle import dumps, loads

import pytest
from click.testing import CliRunner

import mscrt_core as mscrt
from mscrt_core.cli import main
from mscrt_core.engine import Options, load
from tests.notebook import register
from tests.support import ROOT

MOVED = ["Calibration", "Explanation", "Importance", "Screen", "calibrate", "curved_terms", "explain", "screen"]


@pytest.mark.parametrize("name", MOVED)
def test_a_released_name_is_listed_and_has_its_help(name):
    assert name in set(dir(mscrt)) & set(mscrt.__all__)
    assert re.search("Args:|Attributes:", pydoc.render_doc(f"mscrt_core.{name}"))


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'explian'"):
        mscrt.explian  # noqa: B018


@pytest.mark.parametrize("line", ["explain --target b --response y", "screen --targets b --responses y"])
def test_studies_stay_where_the_methods_are_listed(abc, tmp_path, monkeypatch, line):
    monkeypatch.setenv("MSCRT_PLUGINS", "gaussian,glm,multiplicity,regression")
    monkeypatch.setattr(mscrt.Registry, "default", mscrt.Registry)
    abc.to_csv(path := tmp_path / "data.csv", index=False)
    result = CliRunner().invoke(main, [*shlex.split(line), str(path), "--copies", "99"])
    assert (result.exit_code, "statistic glm-dev" in result.stdout) == (0, True)


def test_a_broken_command_stops_neither_the_help_nor_the_others(monkeypatch):
    registry = register(mscrt.Registry(), "commands", "odd", "no command")
    monkeypatch.setattr(mscrt.Registry, "default", lambda: registry)
    assert {"odd", "screen", "test"} <= set(CliRunner().invoke(main, ["--help"]).stdout.split())
    result = CliRunner().invoke(main, ["odd", "--flag", "data.csv"])
    assert (result.exit_code, "The command 'odd' (plugin 'odd'" in result.stderr) == (2, True)


def test_a_misspelt_option_of_a_study_is_refused():
    with pytest.raises(mscrt.InputError, match="no option 'cluster'"):
        Options.of({"cluster": "person"})


def test_options_that_were_sent_to_a_worker_cannot_load_without_the_data_options(abc):
    with pytest.raises(mscrt.InputError, match="before any work is spread"):
        load(abc, "y", {"target": "a"}, loads(dumps(Options.of({"given": iter("b")}))))


def words_in(path):
    """Those of its messages, flags and defaults. A docstring's example may well name a plugin's entry."""
    tree = ast.parse(path.read_text("utf-8"))
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in docstrings:
            yield from re.findall(r"^[\w-]+$|(?<=['\"=])[\w-]+", node.value)


def test_the_core_names_no_entry_beyond_its_released_defaults():
    ours = [plugin for plugin in mscrt.plugins() if plugin.package == "mscrt"]
    entries = {name for each in ours for name in (*each.families, *each.statistics, *each.procedures, *each.transforms)}
    named = {word for path in (ROOT / "mscrt_core").rglob("*.py") for word in words_in(path)} & entries
    # "discrete" is also a kind of column, and "mixed" a format of dates. "randomized" is an option, and its family.
    assert named == {"f-sum", "discrete", "mixed", "randomized"}

"""Every example in the README and the manual runs, and prints what the page says that it prints."""

import re
import shlex
import sys
from functools import cache

import attrs
import matplotlib as mpl
import pytest
from click.testing import CliRunner

import mscrt_core as mscrt
from mscrt_core import hookspecs
from mscrt_core.cli import main
from tests.support import ROOT

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page(page, tmp_path, monkeypatch, capsys):
    mpl.use("Agg")
    monkeypatch.chdir(tmp_path)
    # An example may add to the default registry.
    monkeypatch.setattr(mscrt.Registry, "default", cache(mscrt.Registry))
    # Classes defined by an example must be found in __main__ to be pickled, as in a script.
    scope = vars(sys.modules["__main__"])
    for language, code, expected in BLOCK.findall(page.read_text("utf-8")):
        if excerpt := re.match(r"# From (\S+)\n", code):
            assert code[excerpt.end() :] in (ROOT / "docs/examples/mscrt-poisson" / excerpt[1]).read_text("utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(compile(code, page.name, "exec"), scope)
            assert capsys.readouterr().out == expected
        else:
            # .ci/run runs the lines that install the project.
            for line in (line for line in code.splitlines() if line.startswith("mscrt ")):
                result = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
                assert result.exit_code == 0, result.stderr


PLUGIN_PAGE = (ROOT / "docs/plugins.md").read_text("utf-8")
SHOWN = [mscrt.Covariates, mscrt.Layout, mscrt.Neighbours, mscrt.Column, mscrt.Columns, mscrt.Context, mscrt.Response]


@pytest.mark.parametrize(
    "shown", [*SHOWN, hookspecs.ReadRequest, hookspecs.Structure], ids=lambda shown: shown.__name__
)
def test_the_plugin_page_lists_all_that_a_plugin_is_shown(shown):
    table = PLUGIN_PAGE.partition(f"| `{shown.__name__}` | Holds |")[2].partition("\n\n")[0]
    listed = {name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)", row.split("|")[1])}
    members = [*vars(shown), *(attrs.fields_dict(shown) if attrs.has(shown) else ())]
    assert listed == {name for name in members if not name.startswith("_")}


def test_the_plugin_page_names_every_capability_and_hook():
    names = [name for name in hookspecs.__all__ if name.startswith(("Has", "mscrt_register_"))]
    assert [name for name in names if f"`{name}`" not in PLUGIN_PAGE] == []

import json
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mscrt_core as mscrt
from mscrt_core.cli import main
from tests.support import ROOT, data_path

TEST = "test data.csv --response y --target a --statistic lm-ssr --copies 99 --seed 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, abc):
    monkeypatch.chdir(tmp_path)
    abc.to_csv("data.csv", index=False)
    mscrt.band_graph(list("abc"), 1).to_csv("graph.csv", index=False)
    return tmp_path


def invoke(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)


def printed(line, *more):
    result = invoke(line, *more, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ([], {}),
        (["--given", ""], {"given": []}),
        (["--target", " c", "--exclude", "b"], {"target": ["a", "c"], "exclude": "b"}),
        (["--graph", "graph.csv", "--sweeps", 1], {"graph": [("a", "b"), ("b", "c")], "sweeps": 1}),
        (["--graph", "learn", "--jobs", 2], {"graph": "learn"}),
        (["--response", "c", "--early-stop", 3], {"y": ["y", "c"], "early_stop": 3}),
        (["--family", "MVN:basis=curved"], {"family": mscrt.family("mvn", basis="curved")}),
        (
            ["--family", "classic:covariance=[[1,0,0],[0,1,0],[0,0,1]],mean=[0,0,1]"],
            {"family": mscrt.family("classic", covariance=np.eye(3), mean=[0, 0, 1])},
        ),
    ],
)
def test_the_command_equals_the_function(abc, flags, options):
    options = {"y": "y", "target": "a", "statistic": "lm-ssr", "copies": 99, "rng": 1} | options
    assert printed(TEST, *flags) == mscrt.crt(abc, **options).to_dict()


def test_unlabeled_rows_are_transformed_with_the_others(abc):
    abc.head(60).to_csv("data.csv", index=False)
    abc.tail(40).drop(columns="y").to_csv("more.csv", index=False)
    both = mscrt.normalize(abc, exclude="y")
    expected = mscrt.crt(both.head(60), "y", "a", unlabeled=both.tail(40), statistic="lm-ssr", copies=99, rng=1)
    assert printed(TEST, "--unlabeled", "more.csv", "--transform", "rank-normal") == expected.to_dict()


def test_warnings_go_to_stderr_beside_json_and_notes_do_not(abc):
    abc.assign(a=1, b=abc["b"].mask(abc.index < 2)).to_csv("data.csv", index=False)
    result = invoke(TEST, "--missing", "drop", "--json")
    assert "2 of 100 rows" in json.loads(result.stdout)["notes"][0]
    assert "frozen" in result.stderr
    assert "2 of 100 rows" not in result.stderr


@pytest.mark.parametrize("line", [TEST, "select data.csv --response y --statistic lm-ssr --seed 1"])
def test_a_piped_run_prints_each_warning_once_and_on_stderr(abc, line):
    abc.assign(a=1).to_csv("data.csv", index=False)
    result = invoke(line)
    assert (result.stdout.count("frozen"), result.stderr.count("frozen")) == (0, 1)
    assert "on stderr" in result.stdout
    assert "is constant" in result.stdout or "p = 1 for" in result.stdout


def test_at_a_terminal_the_summary_holds_the_warnings(abc, monkeypatch, capsys):
    abc.assign(a=1).to_csv("data.csv", index=False)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    main(TEST.split(), standalone_mode=False)
    assert [text.count("frozen") for text in capsys.readouterr()] == [1, 0]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--given", "c", "--exclude", "spoiled"], {"given": "c"}),
        (["--groups", "groups.csv"], {"groups": {"g": ["a", "b"]}}),
    ],
)
def test_a_marginal_selection_equals_the_function_and_checks_only_its_columns(abc, flags, options):
    abc.assign(spoiled=[*range(99), "oops"]).to_csv("data.csv", index=False)
    pd.DataFrame({"column": ["a", "b"], "group": "g"}).to_csv("groups.csv", index=False)
    line = "select data.csv --response y --statistic lm-ssr --seed 1 --marginal"
    expected = mscrt.select_groups(abc, "y", statistic="lm-ssr", rng=1, marginal=True, **options)
    assert printed(line, *flags) == expected.to_dict()
    assert "data.csv: " in invoke(line, "--given", "c").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (TEST.replace("data.csv", "absent.csv"), "absent.csv"),
        (f"{TEST} --target bb", "Did you mean 'b'"),
        (f"{TEST} --response yy", "--response names 'yy'"),
        (f"{TEST} --copies many", "copies must be"),
        (f"{TEST} --statistic rf:trees", "NAME:OPTION=VALUE"),
        (f"{TEST} --plot picture.doc", "must end in"),
        (f"{TEST} --plot nowhere/picture.png", "does not exist"),
        (f"{TEST} --transform log", "box-cox, rank-normal"),
        (f"{TEST} --event c --response-kind count", "With --event"),
        ("select data.csv --response y --output data.csv", "would overwrite"),
        ("check data.csv --graph graph.csv --statistic rf", "needs a response"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(line, message):
    result = invoke(line)
    assert (result.exit_code, result.stdout, result.stderr.count("Error:")) == (2, "", 1)
    assert message in result.stderr


def test_select_saves_a_picture_and_a_table_whose_text_stays_text(folder):
    pd.DataFrame({"column": ["b", "a", "c"], "group": ["=1+1", "rest", "rest"]}).to_csv("groups.csv", index=False)
    line = "select data.csv --response y --groups groups.csv --statistic lm-ssr --level 0.01 --seed 1"
    assert printed(f"{line} --output table.csv --plot groups.png")["selected"] == ["=1+1"]
    assert pd.read_csv("table.csv")["group"].tolist() == ["'=1+1", "rest"]
    assert (folder / "groups.png").read_bytes().startswith(b"\x89PNG")


def test_a_learned_graph_is_saved_and_checked():
    assert invoke("graph data.csv --penalty 0.9 --output learned.csv").exit_code == 0
    assert printed("check data.csv --graph learned.csv --seed 1")["missing_edges"][0] == ["b", "y"]


def test_plugins_lists_entries_and_packages():
    assert "gaussian (package mscrt)" in invoke("plugins").stdout
    assert any("ebh" in plugin["procedures"] for plugin in printed("plugins")["plugins"])


def test_the_demo_finds_that_serum_measures_matter():
    result = printed("demo --seed 1")
    assert (result["pvalue"], result["given"], result["warnings"]) == (0.001, ["age", "sex", "bmi", "bp"], [])


def test_the_manual_lists_just_the_flags_of_each_command():
    def named(commands):
        every = {"test", "explain", "calibrate", "select", "screen", "check", "graph"}
        words = set(re.findall(r"\w+", commands))
        return every - words if "all" in words else words

    page = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    rows = [line.split("|")[1:3] for line in page.splitlines() if line.startswith("| `--")]
    listed = {
        (name.strip(), flag)
        for flags, commands in rows
        for flag in re.findall(r"--[\w-]+", flags)
        for name in named(commands.strip())
    }
    options = [(name, each) for name, command in main.commands.items() for each in command.params]
    assert listed == {(name, flag) for name, each in options for flag in each.opts if flag.startswith("--")}
    assert set(re.findall(r"^\| `mscrt (\w+)", page, re.MULTILINE)) == set(main.commands)


def test_genes_and_survival():
    genes = [name for name in pd.read_csv(data_path("gse7390"), nrows=0) if name.startswith("X")]
    result = printed("test --response t.tdm --event e.tdm --copies 19 --target", ",".join(genes), data_path("gse7390"))
    assert (result["response_kind"], result["given"]) == ("survival", ["age", "size", "grade", "er"])
    assert result["mobility"] > 0.5


@pytest.mark.slow
def test_albinism_maps_to_chromosome_7():
    files = [data_path("mice"), "--graph", data_path("mice_graph"), "--groups", data_path("mice_chromosomes")]
    assert "chr7" in printed("select --response albino --exclude bmi,hdl --seed 1", *files)["selected"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_threads_that_would_run_for_hours(folder):
    line = "select data.csv --response y --statistic glm-dev --copies 9999999 --early-stop 9999999 --jobs 2"
    command = [sys.executable, "-m", "mscrt_core.cli", *line.split(), "--resume", "started"]
    options = {"stderr": subprocess.PIPE, "text": True}
    # A process started in the background inherits an ignored SIGINT.
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options) as run:
        while run.poll() is None and not (folder / "started").exists():
            time.sleep(0.05)
        time.sleep(0.5)
        run.send_signal(signal.SIGINT)
        assert (run.stderr.read(), run.wait()) == ("Interrupted.\n", 130)


def test_files_are_read_and_transformed_whichever_methods_are_loaded(monkeypatch):
    expected = printed(TEST, "--transform", "rank-normal", "--graph", "graph.csv")
    monkeypatch.setenv("MSCRT_PLUGINS", "gaussian,glm,regression")
    monkeypatch.setattr(mscrt.Registry, "default", mscrt.Registry)
    assert printed(TEST, "--transform", "rank-normal", "--graph", "graph.csv") == expected
    assert "left out by MSCRT_PLUGINS" in invoke(TEST, "--statistic", "rf").stderr

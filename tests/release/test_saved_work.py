"""Pickles and resume files that a release wrote still load, with nothing lost."""

import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from sklearn.base import clone

import mscrt_core as mscrt
from mscrt_core.cli import main
from tests.release.surface import FIXTURES, RELEASES, resumable, resumed_runs, table

PICKLED = json.loads((FIXTURES / "pickled.json").read_text("utf-8"))


SECOND = RELEASES["0.2.0"]
LATER = ["0.2.0", "0.3.0", "0.4.0"]
PICKLED_LATER = {
    (release, name): values
    for release in LATER
    for name, values in json.loads((RELEASES[release] / "pickled.json").read_text("utf-8")).items()
}


def load(name, folder=FIXTURES):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def holds(now, before):
    """Whether `now` has every value of `before`. It may have more keys."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], value) for key, value in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == (pytest.approx(before, rel=1e-9) if isinstance(before, float) else before)


@pytest.mark.parametrize("name", PICKLED)
def test_a_pickled_result_is_whole(name):
    loaded = load(name).selection_ if name == "selector" else load(name)
    assert isinstance(loaded, mscrt.Result if "result" in name else mscrt.Selection)
    assert holds(loaded.to_dict(), PICKLED[name])
    assert pickle.loads(pickle.dumps(loaded)).to_dict() == loaded.to_dict()
    assert f"seed {loaded.seed}" in " ".join(str(loaded).split())
    assert "<table>" in loaded._repr_html_()
    assert loaded.plot(Figure().subplots()).patches


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pickled_selector_transforms_clones_and_fits_again():
    selector, frame = load("selector"), table()
    X, kept = frame[list("abcd")], selector.get_feature_names_out().tolist()
    assert {"a", "b", "d"} <= set(kept)
    assert (selector.transform(X) == X[kept].to_numpy()).all()
    assert selector.get_params()["copies"] == 199
    assert "GroupSelector(" in repr(selector)
    for each in (clone(selector), selector):
        assert {0, 2} <= set(each.fit(X, frame["y"]).selection_.selected)


def test_other_pickled_values_load():
    others = load("others")
    assert isinstance(others["error"], mscrt.InputError)
    assert others["column"] == mscrt.Column("a", "discrete", (0.0, 1.0), 2)
    assert "gaussian (package mscrt)" in str(others["plugins"])
    assert mscrt.crt(table(), others["response"], "a", statistic="lm-ssr", copies=9).response == ("y",)


@pytest.mark.parametrize("name", ["named", "configured"])
def test_a_partly_finished_resume_file_goes_on(name, tmp_path):
    path = shutil.copy(FIXTURES / f"{name}.jsonl", tmp_path)
    finished = [json.loads(line) for line in (FIXTURES / f"{name}.jsonl").read_text().splitlines()[1:-1]]
    chosen = mscrt.select_groups(table(), "y", resume=path, **resumable()[name])
    tests = chosen.to_dict()["tests"]
    assert (chosen.seed, len(finished), len(tests)) == (1, 2, 4)
    assert all(holds(tests[record.pop("group")], record) for record in finished)
    assert mscrt.select_groups(table(), "y", resume=path, **resumable()[name]).to_dict() == chosen.to_dict()


def test_saved_work_gets_its_grade_from_exact_and_no_notes(tmp_path):
    loaded = [load("result"), load("approximate_result"), load("selection").tests[0], load("selector").selection_]
    assert [each.validity for each in loaded] == ["model", "approximate", "model", "model"]
    assert {each.notes for each in loaded} == {()}
    assert load("selector").get_params()["marginal"] is load("selection").marginal is False
    path = shutil.copy(FIXTURES / "configured.jsonl", tmp_path)
    with pytest.raises(mscrt.InputError, match="marginal was False"):
        mscrt.select_groups(table(), "y", resume=path, marginal=True, **resumable()["configured"])
    assert (
        mscrt.select_groups(table(), "y", resume=path, **resumable()["configured"]).tests[0].validity == "approximate"
    )


@pytest.mark.parametrize(("release", "name"), PICKLED_LATER)
def test_a_pickled_result_of_a_later_release_is_whole(release, name):
    loaded = load(name, RELEASES[release])
    loaded = loaded.selection_ if name == "selector" else loaded
    kind = "selection" if name == "selector" else name.split("_")[-1]
    assert type(loaded) is getattr(mscrt, kind.title())
    assert holds(loaded.to_dict(), PICKLED_LATER[release, name])
    assert b"mscrt_plugins" not in (again := pickle.dumps(loaded))
    assert pickle.loads(again).to_dict() == loaded.to_dict()
    assert f"seed {loaded.seed}" in " ".join(str(loaded).split())
    assert "<table>" in loaded._repr_html_()
    assert loaded.plot(Figure().subplots()).has_data()


def test_pickled_studies_load_in_a_new_process_with_few_plugins(monkeypatch):
    monkeypatch.setenv("MSCRT_PLUGINS", "glm")
    code = "import pickle, sys; print([type(pickle.load(open(path, 'rb'))).__name__ for path in sys.argv[1:]])"
    paths = [SECOND / f"{name}.pickle" for name in ("explanation", "screen", "calibration")]
    printed = subprocess.check_output([sys.executable, "-c", code, *paths], text=True)
    assert printed.strip() == "['Explanation', 'Screen', 'Calibration']"


@pytest.mark.parametrize("release", LATER)
def test_other_pickled_values_of_a_later_release_load(release):
    others = load("others", RELEASES[release])
    assert others["functions"] == [mscrt.explain, mscrt.calibrate, mscrt.screen, mscrt.curved_terms]
    assert "regression (package mscrt)" in str(others["plugins"])
    assert load("explanation", RELEASES[release]).plot(Figure().subplots(), column="a").has_data()


@pytest.mark.parametrize("release", LATER[1:])
def test_a_pickled_registry_keeps_its_plugins_and_gains_the_new_ones(release):
    registry = load("registry", RELEASES[release])
    assert [each.name for each in registry.plugins() if each.error is None] == ["gaussian", "glm"]
    assert mscrt.crt(table(), "y", ["a", "b"], given="c", statistic="lm-ssr", rng=1, registry=registry).extrapolated


def test_a_released_screen_that_dropped_rows_for_all_pairs_goes_on_so(tmp_path):
    frame = table()
    frame = frame.assign(a=frame["a"].mask(frame.index < 5), y=frame["y"].mask(frame.index >= 77))
    path = shutil.copy(SECOND / "dropping_screen.jsonl", tmp_path)
    (record,) = map(json.loads, (SECOND / "dropping_screen.jsonl").read_text().splitlines()[1:])
    found = mscrt.screen(frame, ["y"], ["a", "b"], given=["c"], missing="drop", resume=path)
    assert (found.table["rows"].tolist(), found.table["rank_pvalue"][0]) == ([72, 72], record["pvalues"][0])


@pytest.mark.parametrize("release", LATER)
@pytest.mark.parametrize("name", resumed_runs())
def test_a_resume_file_of_format_2_goes_on(release, name, tmp_path):
    """The finished tests are marked, so that running them again would show."""
    header, *lines, cut_short = (RELEASES[release] / f"{name}.jsonl").read_text().splitlines()
    records, key = [json.loads(line) for line in lines], "pvalues" if "screen" in name else "pvalue"
    marks = [[0.987] * len(each[key]) if key == "pvalues" else 0.987 for each in records]
    marked = [each | {key: mark, "randomized_pvalue": 0.987} for each, mark in zip(records, marks, strict=True)]
    marked = [{field: each[field] for field in record} for each, record in zip(marked, records, strict=True)]
    (path := tmp_path / "run.jsonl").write_text("\n".join([header, *map(json.dumps, marked), cut_short]))
    found = resumed_runs()[name](path)
    pvalues = found.table["rank_pvalue"] if "screen" in name else [test.pvalue for test in found.tests]
    drawn = [mark for each, mark in zip(records, marks, strict=True) if "family" in each]
    assert (found.seed, list(pvalues).count(0.987)) == (1, np.size(drawn))
    assert resumed_runs()[name](path).to_dict() == found.to_dict()


def test_a_saved_graph_still_knows_its_rows():
    line = ["test", str(FIXTURES / "table.csv"), "--response", "y", "--target", "a", "--exclude", "arm", "--json"]
    graph = ["--graph", str(RELEASES["0.3.0"] / "edges.csv"), "--statistic", "lm-ssr", "--copies", "19"]
    printed = json.loads(CliRunner().invoke(main, line + graph).stdout)
    assert printed["validity"] == "approximate"
    assert any("learned" in each for each in printed["warnings"])

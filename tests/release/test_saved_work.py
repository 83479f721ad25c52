"""Pickles and resume files that the release wrote still load, with nothing lost."""

import json
import pickle
import shutil

import pytest
from matplotlib.figure import Figure
from sklearn.base import clone

import mscrt_core as mscrt
from tests.release.surface import FIXTURES, resumable, table

PICKLED = json.loads((FIXTURES / "pickled.json").read_text("utf-8"))


def load(name):
    return pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())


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

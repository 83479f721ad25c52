"""Screens of rates, grades and censored times."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mscrt_core as mscrt
from tests.benchmarks.responses import DESIGNS, GIVEN
from tests.support import holds_level, is_rare


def simulated(name, rows=400, effect=1.0):
    make, options, _ = DESIGNS[name]
    return make(np.random.default_rng(0), effect, rows, **options)[:3]


def reference(frame):
    design = frame[["x", *GIVEN]]
    if "years" in frame:
        return sm.GLM(frame["y"], design.assign(one=1), sm.families.Poisson(), offset=np.log(frame["years"])).fit()
    if "y" in frame:
        return OrderedModel(frame["y"], design, distr="logit").fit(method="bfgs", disp=False)
    entry = frame["start"] + 1e-9 if "start" in frame else None
    return sm.PHReg(frame["stop"], design, frame["event"] == 1, entry=entry, ties="efron").fit()


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("rate, exposure follows x", "log rate ratio"),
        ("five grades", "log common odds ratio"),
        ("late entry", "log hazard ratio"),
        ("competing cause follows x", "log hazard ratio"),
        ("start-stop, treatment after a wait", "log hazard ratio"),
    ],
)
def test_an_effect_is_found_and_estimated_as_by_statsmodels(name, scale):
    frame, y, declared = simulated(name)
    (pair,) = mscrt.screen(frame, y, ["x"], copies=99, rng=0, **declared).table.itertuples()
    fit = reference(frame)
    assert (pair.selected, pair.scale) == (True, scale)
    assert pair.estimate == pytest.approx(np.asarray(fit.params)[0], rel=0.08)
    assert (pair.upper - pair.lower) / 2 == pytest.approx(1.96 * np.asarray(fit.bse)[0], rel=0.25)


@pytest.mark.parametrize("name", ["rare events, exposure follows x", "four uneven grades, binary x", "late entry"])
def test_the_scan_holds_its_level_on_rare_targets(name):
    """Catches a size of 0.12, and a tail that is five times too heavy at 0.002."""
    frame, y, _ = simulated(name, 1000, 0.0)
    carriers = 1.0 * (np.random.default_rng(1).random((1000, 2000)) < 0.005 + 0.02 * (frame[["a"]].to_numpy() > 0))
    pvalues = mscrt.screen(frame, y, carriers, given=GIVEN, copies=19, level=1e-3, rng=0).table["pvalue"]
    assert holds_level(pvalues)
    assert is_rare(pvalues <= 0.002, 0.002)
    assert np.mean(pvalues <= 0.05) > 0.02


@pytest.fixture
def mixed():
    frame = simulated("competing cause follows x", 120)[0]
    grades = pd.cut(frame["stop"].rank(), 3, labels=["short", "middling", "long"])
    status = pd.Categorical(np.where(frame["event"] == 1, "case", "control"), ["control", "case"])
    return frame.assign(grade=grades, status=status, one=frame["event"], two=frame["event"] ** 2)


def test_declared_and_plain_responses_stand_side_by_side(mixed):
    causes = {f"cause {each}": mscrt.survival("stop", "event", cause=each) for each in (1, 2)}
    responses = causes | {"grade": "grade", "status": "status", "well": mscrt.response("status", event="control")}
    table = mscrt.screen(mixed, responses, ["x"], given=GIVEN, copies=19, rng=0).table.set_index("response")
    assert table["event"].tolist() == [1, 2, None, "case", "control"]
    assert table.loc["grade", "scale"] == "log common odds ratio"
    assert table.loc["status", "estimate"] == pytest.approx(-table.loc["well", "estimate"], rel=1e-3)


def test_one_exposure_serves_several_counts_and_is_not_given(mixed):
    frame = mixed[["x", "a", "stop", "one", "two"]]
    for counts in (["one", "two"], frame[["one", "two"]]):
        hits = mscrt.screen(frame, mscrt.response(counts, exposure="stop"), ["x"], given=["a"], copies=19, rng=0)
        assert hits.table["response"].tolist() == ["one", "two"]
    assert mscrt.screen(frame, mscrt.response(["one", "two"], exposure="stop"), ["x"], copies=19).given == ("a",)


def test_a_resume_file_knows_the_cause(mixed, tmp_path):
    options = {"given": GIVEN, "copies": 19, "rng": 0, "resume": tmp_path / "run"}
    mscrt.screen(mixed, mscrt.survival("stop", "event", cause=1), ["x"], **options)
    with pytest.raises(mscrt.InputError, match="data"):
        mscrt.screen(mixed, mscrt.survival("stop", "event", cause=2), ["x"], **options)


def test_what_cannot_be_screened_is_refused(mixed):
    with pytest.raises(mscrt.InputError, match="both called 'stop'"):
        mscrt.screen(mixed, [mscrt.survival("stop", "event", cause=each) for each in (1, 2)], ["x"], given=GIVEN)
    with pytest.raises(mscrt.InputError, match="cause is 3, which no row"):
        mscrt.screen(mixed, mscrt.survival("stop", "event", cause=3), ["x"], given=GIVEN)
    frame, y, declared = simulated("start-stop, treatment after a wait", 60)
    with pytest.raises(mscrt.InputError, match="every response must be a time"):
        mscrt.screen(frame, [y, "d"], ["x"], **declared)


def test_a_pvalue_at_the_floor_prints_as_a_bound():
    frame, y, _ = simulated("rate")
    assert "≤ 0.05" in repr(mscrt.screen(frame, y, ["x"], copies=19, tail=False, rng=0))

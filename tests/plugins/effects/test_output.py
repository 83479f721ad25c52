"""What an explanation says, so that it can go into a paper unaided."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy.special import expit

import mscrt_core as mscrt
from mscrt_plugins.regression import Regression

QUICK = {"statistic": "lm-ssr", "copies": 99, "rng": 1}


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    dose = pd.Categorical(rng.choice(["none", "low", "high"], 300), ["unused", "none", "low", "high"])
    frame = pd.DataFrame({"dose": dose, "age": rng.normal(50, 10, 300)})
    case = rng.random(300) < expit(2 * (dose == "high") + 0.05 * (frame["age"] - 60))
    return frame.assign(status=np.where(case, "case", "control"))


def words(found):
    return " ".join(str(found).split())


def test_it_names_the_event_the_reference_and_the_counts(study):
    found = mscrt.explain(study, mscrt.response("status", "binary", event="case"), "dose", **QUICK)
    frame = study.assign(y=1 * (study["status"] == "case"), dose=study["dose"].cat.remove_unused_categories())
    assert found.table[["level", "reference"]].to_numpy().tolist() == [["low", "none"], ["high", "none"]]
    expected = np.exp(smf.logit("y ~ dose + age", frame).fit(disp=0).params.iloc[1:3])
    assert found.table["estimate"].tolist() == pytest.approx(expected.tolist(), rel=1e-4)
    events, rows = frame.query("dose == 'none'")["y"].agg(["sum", "size"])
    assert f"dose = none (reference): {events} events in {rows} rows" in words(found.summary())
    assert "odds ratios of status = case" in words(found)
    assert found.table["events"].tolist() == [frame["y"][frame["dose"] != other].sum() for other in ("high", "low")]
    assert "status = case" in found.plot(Figure().subplots()).get_title()


@pytest.mark.parametrize("levels", [["none", "high"], ["none", "low", "high"]])
def test_a_slope_is_against_the_first_category(study, levels):
    frame = study[study["dose"].isin(levels)]
    y = 3 * (frame["dose"] == "high") + frame["age"] / 10
    row = mscrt.explain(frame[["dose"]], y, "dose", **QUICK).table.iloc[-1]
    assert (row["level"], row["reference"]) == ("high", "none")
    assert 2.2 < row["lower"] < row["estimate"] < row["upper"] < 3.8


def test_a_pvalue_at_the_floor_is_a_bound(abc):
    found = mscrt.explain(abc, "y", ["b", "a"], **QUICK)
    assert found.table["bound"].tolist() == [True, False]
    assert ("p ≤ 0.01" in words(found), " ≤0.02 " in words(found)) == (True, True)
    assert ["p ≤" in text.get_text() for text in found.plot(Figure().subplots()).texts] == [True, False]


def test_an_interval_that_excludes_no_effect_beside_a_large_pvalue_is_explained():
    """The columns are orthogonal, and the first has t = 2.3, so p = 0.023 before it is adjusted for six."""
    basis = np.linalg.qr(np.column_stack([np.ones(200), np.random.default_rng(0).normal(size=(200, 7))]))[0]
    y = 2.3 * basis[:, 1] + np.sqrt(193) * basis[:, 7]
    found = mscrt.explain(basis[:, 1:7], y, list(range(6)), statistic="lm-ssr", rng=1)
    assert found.table["unadjusted"][0] == pytest.approx(0.023, abs=0.017)
    assert found.notes[-1].startswith("[a] The interval excludes 0, yet p is above 0.05")
    assert str(found).count("[a]") == 2
    assert "(unadjusted 0.0" in found.plot(Figure().subplots()).texts[0].get_text()


def test_a_test_that_misses_a_clear_slope_is_explained(abc):
    found = mscrt.explain(abc, "y", "b", statistic=lambda target, given, y: 0, copies=39, rng=1)
    assert found.notes[-1].startswith("[b] The interval of 'b' excludes 0")


@pytest.mark.parametrize("standardized", [False, True])
def test_a_forest_plots_marks_and_numbers_are_on_one_scale(abc, standardized):
    frame = abc.assign(b=100 * abc["b"], y=abc["y"] > 0)
    found = mscrt.explain(frame, "y", ["a", "b"], **QUICK)
    ax = found.plot(Figure().subplots(), standardized=standardized)
    expected = (found.table["estimate"] ** (frame[["a", "b"]].std(ddof=0).to_numpy() if standardized else 1)).tolist()
    drawn = sorted((y, x) for line in ax.lines[1:] for x, y in line.get_xydata())
    assert [x for _, x in drawn] == pytest.approx(expected)
    assert [float(text.get_text().split()[0]) for text in ax.texts] == pytest.approx(expected, rel=0.005)
    assert ("standard deviation" in ax.get_xlabel()) == standardized


def test_a_released_model_keeps_what_it_served_and_is_shown_no_rate(abc):
    class Released:
        smoothers, predictor, simulator = map(staticmethod, (Regression.smoothers, Regression.predictor, print))

        def log_ratio(self, column, given, response):
            assert response.exposure is None
            return 1.0, 0.5

    class Plugin:
        @mscrt.hookimpl
        def mscrt_register_models(self, register):
            register("released", Released, priority=99)

    registry = mscrt.Registry()
    registry.register(Plugin())
    counts = np.exp(abc["y"] / 2).round()
    row = mscrt.explain(abc[["a"]], mscrt.response(counts, "count"), "a", registry=registry, **QUICK).table.iloc[0]
    assert np.log([row["lower"], row["upper"]]) == pytest.approx([0.02, 1.98], abs=1e-4)
    rate = mscrt.response(counts, "count", exposure=np.exp(abc["c"]))
    ours, theirs = (mscrt.explain(abc[["a"]], rate, "a", copies=19, rng=1, registry=each) for each in (None, registry))
    assert theirs.table["estimate"][0] == ours.table["estimate"][0]

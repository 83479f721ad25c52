"""The families for dependent rows. Each statistical test has the false-alarm rate of `tests.support`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mscrt_core as mscrt
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter, fit_filter
from tests.benchmarks.dependence import DESIGNS, declared, ours, series, simulate, visits
from tests.notebook import covariance
from tests.support import hold_level_together, is_uniform

EXACT = [
    "visits",
    "random walks",
    *(pytest.param(each, marks=pytest.mark.slow) for each in ("AR(1)", "AR(2)", "10 subjects")),
]


def run(frame, y="y", target="x", **options):
    return mscrt.crt(frame, y, target, **(declared(frame) | {"copies": 99, "rng": 0} | options))


def test_within_clusters_the_pvalue_is_that_of_a_regression_with_fixed_effects():
    """With 4,999 copies, the tolerance is over 3.3 standard errors."""
    frame = visits(np.random.default_rng(0), 0.03)
    frame["y"] -= 0.5 * frame.pop("z")
    oracle = smf.ols("y ~ x + C(subject)", frame).fit().pvalues["x"]
    within = (frame["y"] - frame.groupby("subject")["y"].transform("mean")).to_numpy()
    result = run(frame, statistic=lambda x, given, y: abs(x[:, 0] @ within), copies=4999)
    assert 0.01 < oracle < 0.9
    assert result.pvalue == pytest.approx(oracle, abs=3.4 * np.sqrt(oracle * (1 - oracle) / 4999))


@pytest.mark.parametrize("design", EXACT)
@pytest.mark.slow
def test_the_ranks_are_uniform_under_a_statistic_that_adjusts_for_nothing(design):
    options = {"statistic": covariance, "copies": 9, "independent": True}
    results = [run(simulate(seed, design, 0), rng=seed, **options) for seed in range(150)]
    assert all(result.exact and result.mobility > 0.1 for result in results)
    assert is_uniform([result.randomized_pvalue for result in results])


def test_that_test_fails_where_the_dependence_is_ignored():
    frames = (simulate(seed, "random walks", 0)[["x", "y", "z"]] for seed in range(40))
    assert not is_uniform(
        [run(each, statistic=covariance, copies=9, family="mvn").randomized_pvalue for each in frames]
    )


@pytest.mark.slow
def test_the_defaults_hold_the_level():
    pvalues = {design: [ours(1000 + seed, design, 0)[0] for seed in range(50)] for design in DESIGNS}
    assert hold_level_together(pvalues, slack=0.02)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_defaults_find_a_clear_effect(design):
    assert run(simulate(0, design, 3)).pvalue <= 0.05


def test_copies_keep_what_varies_within_and_what_is_constant():
    frame = visits(rng := np.random.default_rng(0), 0)
    frame = frame[(frame["subject"] >= 5) | ~frame.duplicated("subject")]
    frame = frame.assign(arm=rng.integers(2, size=50)[frame["subject"]], smokes=rng.integers(2, size=len(frame)))
    for target in (["x", "arm"], ["smokes", "arm"]):
        for copy in mscrt.sample_copies(frame, target, given="z", clusters="subject", copies=3, rng=0):
            ours, real = (
                pd.DataFrame(each).groupby(frame["subject"].to_numpy()) for each in (copy, frame[target].values)
            )
            np.testing.assert_allclose(ours[0].sum(), real[0].sum())
            assert (ours[1].nunique() == 1).all()
            assert ours[1].first().sum() == real[1].first().sum()
            assert (copy != frame[target].to_numpy()).any(axis=0).all()


def test_no_row_is_redrawn_across_a_gap():
    frame = series(np.random.default_rng(0), 0).drop(index=100)
    moved = (mscrt.sample_copies(frame, "x", time="day", lags=1, copies=1, rng=0)[0] != frame[["x"]]).to_numpy()[:, 0]
    assert frame["day"][~moved].tolist() == [0, 99, 101, 249]


def test_lags_are_as_asked_and_a_short_series_is_approximate():
    frame = series(np.random.default_rng(0), 0)
    assert "of order 3 or less" in run(frame, lags=3, copies=1).assumption
    short = run(visits(np.random.default_rng(0), 0, carry=0.7), copies=1)
    assert (short.validity, short.exact) == ("approximate", False)
    assert any("fitted correlation" in note for note in short.notes)


def test_the_filter_agrees_with_statsmodels():
    frame = series(np.random.default_rng(0), 0, carry=(0.6,), rows=2000)
    structure, x, z = (
        Structure(np.zeros(2000, dtype=np.intp), np.arange(2000.0)),
        frame[["x"]].values,
        frame[["z"]].values,
    )
    oracle = sm.GLSAR(x, sm.add_constant(z), rho=1)
    oracle.iterative_fit(10)
    fitted = fit_filter(structure, [(x.T, z.T, z.T[:0])])
    assert fitted.correlation == pytest.approx(oracle.rho[0], abs=0.015)
    exact = Filter.of(structure, oracle.rho[0])
    np.testing.assert_allclose(exact(x.T)[0, 1:], oracle.whiten(x)[:, 0])
    np.testing.assert_allclose(exact.undo(exact(x.T)), x.T)


RESPONSES = {
    "binary": lambda y, rng: y > np.median(y),
    "multiclass": lambda y, rng: pd.qcut(y, 3, labels=list("abc")),
    "count": lambda y, rng: mscrt.response(rng.poisson(np.exp((y - y.mean()) / y.std())), "count"),
    "survival": lambda y, rng: mscrt.survival(np.exp(-y / y.std()), rng.random(len(y)) < 0.8),
    "multivariate": lambda y, rng: np.column_stack([y, rng.normal(size=len(y))]),
}


@pytest.mark.parametrize("design", ["visits", "AR(1)"])
@pytest.mark.parametrize("kind", RESPONSES)
def test_every_kind_of_response(kind, design):
    frame = simulate(0, design, 5)
    result = run(frame, RESPONSES[kind](frame.pop("y"), np.random.default_rng(0)))
    assert result.pvalue == 0.01


def test_threads_do_not_change_the_answer():
    frame = simulate(0, "panel of 20 by 20", 0)
    np.testing.assert_array_equal(*(run(frame, n_jobs=jobs).null_distribution for jobs in (1, 2)))


def test_a_response_that_the_copies_cannot_reach_is_warned_of_and_the_remedy_works():
    frame = visits(np.random.default_rng(0), 2)
    frame["y"] = frame.groupby("subject")["y"].transform("mean").round(6)
    assert "constant within each cluster" in run(frame).warnings[0]
    mended = run(frame.assign(x=frame.groupby("subject")["x"].transform("mean")))
    assert (mended.pvalue, mended.warnings) == (0.01, ())


def test_series_that_were_declared_as_clusters_are_repaired_and_the_remedy_works():
    frame = series(np.random.default_rng(0), 0, units=10, rows=40)
    assert "time=" in run(frame, time=None, exclude="day").repairs[0]
    assert run(frame).repairs == ()

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import mscrt_core as mscrt
from mscrt_core.arrays import unit_length
from mscrt_plugins.glm._squares import unit_rows
from tests.support import load

TARGET = [0, 1]


def score(X, y, statistic, target=TARGET, **options):
    return mscrt.crt(X, y, target, family="mvn", statistic=statistic, copies=1, **options).statistic


def data(seed, rows=120):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 5)).cumsum(axis=1) / 2
    return X, 0.5 * X[:, 0] - 0.3 * X[:, 3], rng


@given(st.integers(0, 999), st.integers(8, 60))
def test_linear_statistics_agree_with_statsmodels(seed, rows):
    X, signal, rng = data(seed, rows)
    y = signal + rng.normal(size=rows)
    full, rest = sm.OLS(y, sm.add_constant(X)).fit(), sm.add_constant(X[:, 2:])
    reduced = sm.OLS(y, rest).fit()
    expected = {
        "lm-sst": np.square(full.tvalues[1:3]).sum(),
        "lm-ssr": -full.ssr,
        "glm-dev": -full.ssr,
        "partial-r2": 1 - full.ssr / reduced.ssr,
        "maxcor": max(abs(np.corrcoef(y, X[:, j])[0, 1]) for j in TARGET),
        "max-partial-cor": max(
            abs(np.corrcoef(reduced.resid, sm.OLS(X[:, j], rest).fit().resid)[0, 1]) for j in TARGET
        ),
    }
    assert {name: score(X, y, name) for name in expected} == pytest.approx(expected, rel=1e-7)


@given(st.integers(0, 999), st.sampled_from([0, 0.1, 1e8]), st.sampled_from([1e-100, 1, 1e100]))
def test_the_compiled_scaling_agrees_with_numpy(seed, offset, unit):
    rows = np.vstack([np.random.default_rng(seed).normal(size=(3, 37)), np.zeros(37)])
    rows = (rows + offset) * unit
    rows.flags.writeable = False
    np.testing.assert_allclose(unit_rows(rows), unit_length(rows, axis=1), atol=1e-12)


@given(st.integers(0, 999))
def test_deviances_agree_with_statsmodels(seed):
    X, signal, rng = data(seed)
    design, binary, counts = sm.add_constant(X), signal + rng.logistic(size=120) > 0, rng.poisson(20 * np.exp(signal))
    classes = (np.outer(signal, [1, 0, -1, 0]) + rng.gumbel(size=(120, 4))).argmax(axis=1)
    responses = [binary, mscrt.response(counts, "count"), mscrt.response(classes, "multiclass")]
    expected = [
        -sm.GLM(binary, design, sm.families.Binomial()).fit().deviance,
        -sm.GLM(counts, design, sm.families.Poisson()).fit().deviance,
        2 * sm.MNLogit(classes, design).fit(disp=False).llf,
    ]
    assert [score(X, y, "glm-dev") for y in responses] == pytest.approx(expected, rel=1e-6)


def test_any_other_family_is_served_by_statsmodels():
    X, signal, rng = data(0)
    y, family = rng.gamma(3, np.exp(signal)), sm.families.Gamma(sm.families.links.Log())
    expected = -sm.GLM(y, sm.add_constant(X), family).fit().deviance
    assert score(X, y, mscrt.statistic("glm-dev", family=family)) == pytest.approx(expected)


def test_the_deviance_is_finite_and_ordered_by_the_margin_under_separation():
    X, _, _ = data(0, 50)
    y = X[:, 0] > 0
    scores = [score(X + np.outer(2 * y - 1, [gap, 0, 0, 0, 0]), y, "glm-dev") for gap in (0, 0.1, 0.5, 2)]
    assert -1 < scores[0] < scores[1] < scores[2] < scores[3] < 0


def test_a_factor_counts_as_one_wald_statistic(abc):
    frame = abc.assign(a=pd.cut(abc["a"], 4, labels=list("wxyz")).astype(str))
    expected = 3 * sm.stats.anova_lm(smf.ols("y ~ a + b + c", frame).fit(), typ=2).loc["a", "F"]
    assert mscrt.crt(frame, "y", "a", statistic="lm-sst", copies=1).statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("response", "statistic", "expected"),
    [("bwt", "lm-sst", 6.850663621), ("bwt", "lm-ssr", -82490875.42), ("low", "glm-dev", -211.7724463)],
)
def test_the_authors_birthwt_values(response, statistic, expected):
    observed = score(load("birthwt"), response, statistic, ["age", "lwt"], given=["smoke", "ht", "ui", "ftv"])
    assert observed == pytest.approx(expected, rel=1e-8)


def test_a_gamma_fit_survives_steps_to_a_negative_mean():
    """With the inverse link, statsmodels' own fit fails on some copies of these data."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 4))
    y, family = rng.gamma(1, np.exp(X[:, 0] + X[:, 3])), mscrt.statistic("glm-dev", family=sm.families.Gamma())
    assert mscrt.crt(X, y, [0, 1], statistic=family, copies=199, rng=0).pvalue < 0.05
    with pytest.raises(mscrt.InputError, match="Gamma of 'glm-dev' does not allow"):
        mscrt.crt(X, y.round(), 0, statistic=family)

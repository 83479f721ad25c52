"""The short path, and far tails. Each statistical test has the false-alarm rate of `tests.support`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import mscrt_core as mscrt
from mscrt_core.hookspecs import SummaryScorer
from mscrt_plugins.screening._saddlepoint import upper_tail
from mscrt_plugins.tails._pareto import fitted_tail
from tests.benchmarks import tall
from tests.notebook import covariance
from tests.support import FALSE_ALARM, holds_level, is_rare


def table(rows, effect, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 6)) + rng.normal(size=(rows, 1))
    return X, effect * X[:, 0] + X[:, 4] + rng.normal(size=rows)


class Whole:
    """Hides another statistic's short path."""

    def __init__(self, name):
        self.inner = name

    def prepare(self, context, rng):
        scorer = context.delegate(self.inner, rng)
        return lambda candidates: scorer(candidates)


@pytest.mark.parametrize("statistic", ["lm-ssr", "lm-sst", "partial-r2"])
@pytest.mark.parametrize("family", ["mvn", "auto"])
def test_the_short_path_and_the_full_one_give_one_law_of_scores(family, statistic):
    X, y = table(1000, 0.05)
    X[:, 2] = 7
    short, whole = (
        mscrt.crt(X, y, [0, 1, 2], family=family, statistic=each, copies=1500, rng=0)
        for each in (statistic, Whole(statistic))
    )
    assert short.statistic == pytest.approx(whole.statistic, rel=1e-9)
    assert not np.allclose(short.null_distribution, whole.null_distribution, rtol=1e-9)
    assert stats.ks_2samp(short.null_distribution, whole.null_distribution).pvalue > FALSE_ALARM / 6


def test_on_the_short_path_the_pvalue_is_that_of_the_f_test():
    X, y = table(2000, 0.04)
    oracle = sm.OLS(y, sm.add_constant(X)).fit().f_test(np.eye(7)[1:3]).pvalue
    result = mscrt.crt(X, y, [0, 1], family="mvn", statistic="lm-ssr", copies=100_000, rng=0)
    assert result.pvalue == pytest.approx(oracle, abs=3.3 * np.sqrt(oracle / 100_000))


def test_a_target_that_the_given_columns_determine_stays_frozen_on_a_tall_table():
    X, y = table(2000, 1)
    X[:, 0] = X[:, 3] + X[:, 4]
    assert mscrt.crt(X, y, 0, family="mvn", statistic="lm-ssr", rng=0).pvalue == 1


def test_the_stated_tail_of_mvn_is_that_of_the_t_test():
    class Residual:
        def prepare(self, context, rng):
            left = sm.OLS(context.response.values, sm.add_constant(context.given.values)).fit().resid
            return SummaryScorer(left[:, None], lambda short: np.abs(short.projections[:, 0, 0]))

    X, y = table(60, -2)
    result = mscrt.crt(X, y, 0, family="mvn", statistic=Residual(), rng=0)
    assert result.tail_pvalue == pytest.approx(sm.OLS(y, sm.add_constant(X)).fit().pvalues[1], rel=1e-6)
    assert (result.pvalue, result.exact, result.extrapolated) == (0.001, True, True)
    assert "extrapolated" in str(result.summary())
    assert result.to_dict()["tail_pvalue"] == result.tail_pvalue


@pytest.mark.parametrize("count", [25, 40, 80])
def test_the_saddlepoint_is_near_the_binomial_tail(count):
    values, chances = np.repeat([[0.0], [1.0]], 1000, axis=1), np.repeat([[0.99], [0.01]], 1000, axis=1)
    assert upper_tail(values, chances, count - 0.5) == pytest.approx(stats.binom.sf(count - 1, 1000, 0.01), rel=0.2)


def test_where_one_row_decides_the_tail_is_bounded_from_above():
    values = np.array([np.zeros(1000), [1000, *np.ones(999)]])
    assert 0.001 <= upper_tail(values, np.repeat([[0.999], [0.001]], 1000, axis=1), 1000) < 0.01


@pytest.mark.parametrize(
    "law", [stats.chi2(3), stats.halfnorm(), stats.lognorm(0.5), stats.t(6)], ids=lambda law: law.dist.name
)
def test_a_fitted_tail_holds_the_level(law):
    """A score whose true tail is 4 times the level may be rejected by a tenth of the fits."""
    rng = np.random.default_rng(0)
    pvalues = [fitted_tail(law.isf(4e-4), law.rvs(999, random_state=rng)) or 1 for _ in range(100)]
    assert is_rare(np.array(pvalues) <= 1e-4, 0.1)
    assert np.median([fitted_tail(law.isf(1e-12), law.rvs(999, random_state=rng)) or 1 for _ in range(9)]) < 1e-4


@pytest.mark.parametrize(
    "scores",
    [np.arange(999.0) // 50, np.linspace(0, 1, 199), np.append(np.linspace(0, 1, 969), np.linspace(9, 10, 30))],
)
def test_a_tail_is_withheld_for_ties_few_copies_or_a_poor_fit(scores):
    assert fitted_tail(50, scores) is None


def test_a_tail_goes_no_further_than_a_coincidence_of_few_rows_allows():
    """One of two carriers is the outlier, as in 1 shuffle of 500. A fitted tail alone gives about 1e-7."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.arange(4000) < 2, "y": np.append(30, rng.normal(size=3999))})
    results = [mscrt.crt(frame, "y", "x", statistic="lm-ssr", rng=seed) for seed in range(5)]
    assert min(each.pvalue for each in results) == 0.001
    assert min(each.tail_pvalue for each in results) > 5e-5
    frame["x"] = np.arange(4000) < 40
    frame["y"] = rng.normal(size=4000) + 2 * frame["x"]
    assert mscrt.crt(frame, "y", "x", statistic="lm-ssr", rng=0).tail_pvalue < 1e-7


def test_within_the_copies_reach_nothing_is_extrapolated(abc):
    result = mscrt.crt(abc, "y", "c", rng=0)
    assert (result.tail_pvalue, result.extrapolated) == (result.pvalue, False)


def test_a_selection_takes_tails_only_on_request(abc):
    options = {"statistic": "lm-ssr", "level": 1e-5, "procedure": "holm", "rng": 0}
    chosen = mscrt.select_groups(abc, "y", tail=True, **options)
    assert (chosen.selected, chosen.copies, chosen.table["tail"].tolist()) == (["b"], 999, [False, True, False])
    assert (chosen.exact, chosen.validity, chosen.tests[1].pvalue) == (False, "approximate", 0.001)
    assert mscrt.select_groups(abc, "y", copies=999, **options).selected == []


def test_a_withheld_tail_is_warned_of_and_more_copies_mend_it():
    frame = pd.DataFrame({"x": np.arange(40) % 2, "y": np.append(1, np.arange(1, 40) % 2)})
    options = {"statistic": covariance, "level": 5e-4, "procedure": "holm", "tail": True, "rng": 0}
    assert "could not be extrapolated" in mscrt.select_groups(frame, "y", **options).warnings[0]
    assert mscrt.select_groups(frame, "y", copies=2999, **options).selected == ["x"]


def drawn(result):
    return any("large-sample approximation" in note for note in result.notes)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (5000, {}, False),
        (5001, {}, True),
        (5001, {"statistic": "omnibus"}, False),
        (5001, {"family": "mvn"}, False),
        (5001, {"randomized": True}, False),
    ],
)
def test_auto_draws_the_scores_of_a_tall_table_and_says_so(rows, options, expected):
    found = mscrt.crt(*table(rows, 0), 0, copies=19, rng=0, **options)
    assert drawn(found) == expected
    assert found.exact != expected or "randomized" in options


@pytest.mark.parametrize(("carriers", "expected"), [(40, False), (3000, True)])
def test_a_score_that_few_rows_carry_gets_whole_copies(carriers, expected):
    rng = np.random.default_rng(0)
    X = {"x": rng.permutation(6000) < carriers, "z": rng.normal(size=6000)}
    assert drawn(mscrt.crt(X, rng.random(6000) < 0.03, "x", copies=19, rng=0)) == expected


@pytest.mark.parametrize("effect", [lambda x: 0.06 * x[:, 0] ** 2, lambda x: 0.06 * x[:, 1] * x[:, 4]])
def test_drawn_scores_have_the_law_of_whole_copies(effect):
    """Kolmogorov and Smirnov's test on 499 of each would catch a shift of a third of their standard deviation."""
    X, y = table(6000, 0)
    fast, whole = (mscrt.crt(X, y, [0, 1], copies=499, rng=0, statistic=each) for each in ("auto", "omnibus"))
    assert stats.ks_2samp(fast.null_distribution, whole.null_distribution).pvalue > FALSE_ALARM
    assert mscrt.crt(X, y + effect(X), [0, 1], copies=5000, rng=0).pvalue < 0.002


def test_terms_from_a_sample_are_fitted_on_all_rows():
    X, y = tall.draw(np.random.default_rng(0), 30_000, "product", "continuous", "continuous")
    row = mscrt.explain(X, y + 0.1 * X["x"], "x", copies=19, rng=0).table.iloc[0]
    oracle = sm.OLS(y + 0.1 * X["x"], sm.add_constant(X.assign(product=X["z1"] * X["z2"]))).fit()
    assert [row["lower"], row["upper"]] == pytest.approx(oracle.conf_int().loc["x"].tolist(), abs=1e-3)


@pytest.mark.slow
def test_drawn_scores_hold_the_level_where_the_response_is_floored():
    """Its spread follows the shared shape, as the target does."""
    assert holds_level([tall.pvalue(seed, 6000, "continuous", "floored", 0.0) for seed in range(300)])

"""The approximate family: its fit, its swaps, and what moves together."""

from collections import Counter
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import softmax

import mscrt_core as mscrt
from mscrt_plugins._fitting.solver import maximize_multinomial
from mscrt_plugins.logistic import _fit
from mscrt_plugins.logistic._blocks import find_blocks
from mscrt_plugins.logistic._kernels import swap_patterns
from tests.benchmarks import cases
from tests.benchmarks.discrete import treatment_design
from tests.plugins.test_mixed import table
from tests.support import FALSE_ALARM, fails_level, holds_level


def fitted_parts(column, rows):
    X = table(rows)
    kind = mscrt.Column(column, "discrete", tuple(np.unique(X[column])))
    (block,) = find_blocks(X[[column]].to_numpy(float), [kind], [0])
    return block, stats.zscore(X[["age", "marker"]].to_numpy())


def fitted_chances(block, terms, variances):
    return softmax(maximize_multinomial(terms, block.codes, block.features, variances)[1], axis=1)


def test_swaps_reach_their_enumerated_law():
    rng = np.random.default_rng(0)
    log_odds, start = rng.normal(size=(5, 3)) * 0.5, (0, 0, 1, 0, 2)
    states, codes = sorted(set(permutations(start))), np.tile(start, (20_000, 1))
    swap_patterns(codes, np.exp(log_odds), 100, rng.integers(2**64, size=len(codes), dtype=np.uint64))
    seen, chances = Counter(map(tuple, codes.tolist())), softmax([log_odds[range(5), each].sum() for each in states])
    assert stats.chisquare([seen[state] for state in states], chances * len(codes)).pvalue > FALSE_ALARM


@pytest.mark.parametrize("column", ["sex", "dose"])
def test_under_a_flat_prior_the_fit_is_statsmodels(column):
    block, terms = fitted_parts(column, 400)
    chances = fitted_chances(block, terms, np.full((2, block.features.shape[1]), 1e6))
    assert chances == pytest.approx(sm.MNLogit(block.codes, sm.add_constant(terms)).fit(disp=0).predict(), abs=3e-3)


def test_each_row_gets_the_slopes_of_a_fit_without_it():
    block, terms = fitted_parts("sex", 80)
    variances, design = np.full((2, 1), 1e6), sm.add_constant(terms)
    change = _fit._without_own_row(block, terms, variances, fitted_chances(block, terms, variances))
    whole = sm.Logit(block.codes, design).fit(disp=0).params
    refits = [sm.Logit(np.delete(block.codes, i), np.delete(design, i, axis=0)).fit(disp=0).params for i in range(80)]
    expected = np.vecdot((refits - whole)[:, 1:], terms)
    assert (change @ block.features.T) @ [-1, 1] == pytest.approx(expected, abs=0.04)
    assert np.abs(expected).max() > 0.1


@pytest.mark.parametrize("target", [["dose"], ["arm"], ["dose", "arm"], ["dose", "marker"]])
def test_copies_keep_the_counts_and_the_relation_to_the_given_columns(target):
    X = table(400)
    copies = mscrt.sample_copies(X, target, family="logistic", copies=20, rng=0)[:, :, 0]
    observed = X[target[0]].to_numpy()
    assert all(Counter(copy) == Counter(observed) for copy in copies)
    assert np.mean(copies != observed) > 0.25
    level, age = observed.max(), stats.zscore(X.age.to_numpy())
    assert np.mean((copies == level) * age) == pytest.approx(np.mean((observed == level) * age), rel=0.2)


def test_a_continuous_target_column_follows_the_discrete_one():
    X = table(400)
    copies = mscrt.sample_copies(X, ["dose", "marker"], family="logistic", copies=20, rng=0)
    correlations = [np.corrcoef(copy.T)[0, 1] for copy in copies]
    assert np.mean(correlations) == pytest.approx(X.dose.corr(X.marker), abs=0.05)


def test_copies_do_not_depend_on_units():
    X = table()
    rescaled = X.assign(age=X.age * 1e-8, marker=X.marker * -1e3 + 1e6)
    one, other = (mscrt.sample_copies(each, "dose", family="logistic", copies=5, rng=0) for each in (X, rescaled))
    assert np.mean(one == other) > 0.99


def test_a_full_set_of_indicators_moves_as_one_factor():
    X, y, target = cases.indicators(np.random.default_rng(0), effect=1.0)
    assert (mscrt.sample_copies(X, target, copies=5, rng=0).sum(axis=2) == 1).all()
    result = mscrt.crt(X, y, target, copies=99, rng=0)
    assert (result.pvalue, result.warnings) == (0.01, ())
    assert result.mobility > 0.7


def test_an_effect_of_many_levels_is_found():
    assert mscrt.crt(*cases.many_levels(np.random.default_rng(0), effect=0.6), copies=99, rng=0).pvalue == 0.01


def test_a_rare_column_moves_among_many_given_ones():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((400, 100)) < 0.03).add_prefix("m")
    result = mscrt.crt(X, 2.0 * X.m0 + rng.normal(size=400), "m0", copies=99, rng=0)
    assert (result.family, result.pvalue) == ("logistic", 0.01)
    assert result.mobility > 0.8


@pytest.mark.slow
def test_holds_its_level_under_confounding_that_breaks_a_shuffle():
    def pvalues(count, **options):
        data = (treatment_design(100, 2, "mild", 0, np.random.default_rng(seed)) for seed in range(count))
        return [mscrt.crt(X, y, "x", statistic="maxcor", copies=19, rng=0, **options).pvalue for X, y in data]

    assert holds_level(pvalues(300, family="logistic"))
    assert fails_level(pvalues(20, given=[]))


def test_refuses_what_it_cannot_model():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(30, 40))).assign(x=rng.random(30) < 0.5)
    with pytest.raises(mscrt.InputError, match="40 given columns are too many for 30 rows.*graph"):
        mscrt.sample_copies(X, "x", family="logistic")
    with pytest.raises(mscrt.InputError, match="needs a discrete or categorical target"):
        mscrt.sample_copies(table(), "age", family="logistic")

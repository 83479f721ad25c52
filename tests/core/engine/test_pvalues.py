import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mscrt_core as mscrt
from mscrt_core._engine.pvalues import Threshold, rank
from mscrt_core._results.result import monte_carlo_interval
from tests.support import holds_level, is_uniform


def test_ties_count_against_the_data():
    ranked = rank(Threshold(2.0), np.array([1.0, 2.0, 3.0, 2.0 + 1e-14]), None, 0.5)
    assert ranked.pvalue == 4 / 5
    assert ranked.randomized_pvalue == (1 + 0.5 * 3) / 5


def test_an_early_stop_gives_h_over_l():
    scores = np.array([0.0, 5, 0, 0, 5, 5, 5])
    assert (ranked := rank(Threshold(1.0), scores, 2, 1.0)).pvalue == 2 / 5
    assert (len(ranked.scores), ranked.stopped_early) == (5, True)
    assert rank(Threshold(1.0), scores, 5, 1.0).pvalue == 5 / 8


@given(st.lists(st.integers(0, 4), min_size=2, max_size=12), st.floats(0.01, 1))
def test_plain_pvalues_are_valid_over_every_choice_of_the_observed(scores, level):
    scores = np.array(scores, dtype=float)
    every = [rank(Threshold(s), np.delete(scores, j), None, 1.0).pvalue for j, s in enumerate(scores)]
    assert np.mean(np.array(every) <= level) <= level


@pytest.mark.parametrize("early_stop", [None, 1, 3])
def test_randomized_pvalues_are_uniform(early_stop):
    rng = np.random.default_rng(1)
    runs = [rank(Threshold(rng.normal()), rng.normal(size=9), early_stop, rng.random()) for _ in range(5000)]
    assert is_uniform([run.randomized_pvalue for run in runs])


def test_an_early_stop_with_ties_is_conservative():
    rng = np.random.default_rng(2)
    runs = [rank(Threshold(rng.poisson(2)), rng.poisson(2, 19), 3, rng.random()) for _ in range(5000)]
    assert all(holds_level([run.randomized_pvalue for run in runs], level) for level in (0.02, 0.1, 0.3))


@pytest.mark.parametrize("reached", [0, 7, 99])
def test_the_interval_is_clopper_pearson(reached):
    expected = stats.binomtest(reached, 99).proportion_ci()
    assert monte_carlo_interval(reached, 99, stopped_early=False) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("seed", range(20))
def test_a_score_that_is_rounding_noise_near_zero_ties(abc, seed):
    """The sufficient statistic fixes this score at 0, so only rounding tells the candidates apart."""
    product = abc["a"] @ abc["b"]

    def noise(x_target, x_given, y):
        return -abs(x_target[:, 0] @ x_given[:, 0] - product)

    assert mscrt.crt(abc, "y", "a", statistic=noise, copies=99, rng=seed).pvalue == 1


def test_a_statistic_with_its_own_randomness_keeps_its_power(abc):
    rng = np.random.default_rng(0)
    result = mscrt.crt(abc, "y", "b", statistic=lambda x, _, y: abs(x[:, 0] @ y) + rng.normal(), copies=99, rng=0)
    assert result.pvalue == 0.01


def test_infinite_scores_are_ranked(abc):
    result = mscrt.crt(abc, "y", "b", statistic=lambda x, _, y: np.inf if x[:, 0] @ y > 70 else 0, copies=99, rng=0)
    assert (result.pvalue, result.to_dict()["statistic"]) == (0.01, "inf")

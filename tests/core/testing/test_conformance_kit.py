"""For each check, a plugin that is wrong in just that way fails it, and is told what to fix."""

import numpy as np
import pandas as pd
import pytest

import mscrt_core as mscrt
from mscrt_core.testing import check_family, check_procedure, check_statistic, parametrize_with_checks


class Shuffle:
    """Correct for two independent columns; `move` is the part that a test gets wrong."""

    columns = (0, 1)

    def __init__(self, move=lambda state, rng: rng.permuted(state, axis=1), dependence=0.0, exact=True):
        self.redraw, self.dependence, self.exact = move, dependence, exact

    def updates(self, covariates):
        return [self]

    def sufficient_statistic(self, state):
        return np.sort(state, axis=1).reshape(len(state), -1)

    def simulate(self, rows, rng):
        values = rng.normal(size=(rows, 3))
        values[:, 0] += self.dependence * values[:, 2]
        return pd.DataFrame(values), None


class Fused(Shuffle):
    """Each step shuffles anew, so `skipped` steps leave the law right and the numbers different."""

    def __init__(self, skipped):
        super().__init__()
        self.skipped = skipped

    def fuse(self, steps):
        def walk(state, rng):
            for update in steps[self.skipped :]:
                state[:, :, :2] = update.redraw(state, rng)

        return walk


def in_place(state, rng):
    state[:] = rng.permuted(state, axis=1)
    return state


def random_shift(state, rng):
    """Keeps the law of the data, but only ever turns one way."""
    return np.stack([np.roll(each, rng.integers(1, 4), axis=0) for each in state])


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (Shuffle(in_place), "other_columns_are_untouched.*return a new array"),
        (Shuffle(lambda state, rng: state[:, :, :1]), "other_columns_are_untouched"),
        (Shuffle(lambda state, rng: rng.normal(size=state.shape)), "sufficient_statistic_is_kept.*keep it"),
        (Shuffle(lambda state, rng: np.random.default_rng().permuted(state, axis=1)), "seeds_repeat.*rng passed"),
        (Fused(skipped=1), "fused_steps_equal_single_ones.*same order"),
        (Shuffle(lambda state, rng: state.copy()), "copies_move.*no power"),
        (Shuffle(lambda state, rng: state[:, rng.permutation(60)]), "copies_move.*separate random numbers"),
        (Shuffle(random_shift), "updates_are_reversible.*Metropolis"),
        (Shuffle(dependence=0.5), "updates_are_reversible"),
        (Shuffle(dependence=0.5, exact=False), "ranks_are_uniform.*sufficient"),
    ],
)
def test_a_wrong_family_fails(family, message):
    with pytest.raises(AssertionError, match=message):
        check_family(family)


def test_a_family_is_asked_for_its_simulator():
    class Bare:
        def updates(self, covariates):
            return []

    with pytest.raises(AssertionError, match=r"'Bare'.*simulate\(rows, rng\)"):
        check_family(Bare())


class Covariance:
    """Correct as it stands; `after` and `before` spoil it."""

    responses = ("continuous",)

    def __init__(self, after=None, before=None):
        self.after, self.before = after, before

    def prepare(self, context, rng):
        y = context.response.values - context.response.values.mean()

        def score(candidates):
            if self.before:
                self.before(candidates)
            scores = np.abs(y @ candidates).max(axis=1)
            return self.after(scores) if self.after else scores

        return score


class Unseeded(Covariance):
    def prepare(self, context, rng):
        scorer, factor = super().prepare(context, rng), np.random.default_rng().uniform(1, 2)
        return lambda candidates: factor * scorer(candidates)


def centre(candidates):
    candidates -= candidates.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (Covariance(before=centre), "inputs_are_not_modified.*Work on a copy"),
        (Covariance(lambda scores: scores * np.inf), "scores_are_finite.*Guard"),
        (Covariance(lambda scores: scores * np.nan), "scores_are_finite.*NaN"),
        (Covariance(lambda scores: scores / scores.sum()), "scores_ignore_the_batch.*pilots"),
        (Covariance(lambda scores: scores + np.arange(len(scores))), "scores_ignore_the_batch"),
        (Covariance(np.negative), "a_signal_raises_the_score.*negate"),
        (Covariance(lambda scores: scores), "it_pickles_and_repeats.*top level"),
        (Unseeded(), "it_pickles_and_repeats.*rng of prepare"),
    ],
)
def test_a_wrong_statistic_fails(statistic, message):
    with pytest.raises(AssertionError, match=message):
        check_statistic(statistic)


class Claiming:
    guarantee, randomized = "It claims much.", False

    def __init__(self, select, threshold=1.0, **claims):
        self.select, self.threshold = select, threshold
        vars(self).update(claims)

    def smallest_threshold(self, groups, level):
        return self.threshold * level / groups


BH = mscrt.procedure("bh").select


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        (Claiming(lambda pvalues, level: pvalues <= level), "the_error_rate_holds.*Lower its thresholds"),
        (Claiming(BH, error_rate="fwer"), "the_error_rate_holds.*fwer"),
        (Claiming(BH, dependence="any"), "the_error_rate_holds.*adversely dependent"),
        (Claiming(BH, threshold=2), "the_smallest_threshold_is_true"),
        (Claiming(lambda pvalues, level: BH(np.sort(pvalues), level)), "order of the input"),
        (Claiming(lambda pvalues, level: np.flatnonzero(BH(pvalues, level))), "one boolean for each"),
    ],
)
def test_a_wrong_procedure_fails(procedure, message):
    with pytest.raises(AssertionError, match=message):
        check_procedure(procedure)


@parametrize_with_checks(families=[Shuffle(), Fused(skipped=0)], statistics=[Covariance()], procedures=[Claiming(BH)])
def test_the_unspoiled_plugins_pass(check):
    check()

"""A gallery of statistics that are each wrong in one way. Each is caught, and told what to mend."""

import threading
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from mscrt_core.hookspecs import SummaryScorer
from mscrt_core.testing import check_statistic, parametrize_with_checks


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


class NeedsGiven(Covariance):
    def prepare(self, context, rng):
        scorer, scale = super().prepare(context, rng), np.abs(context.given.values).max()
        return lambda candidates: scorer(candidates) / scale


class Squeezing(Covariance):
    def prepare(self, context, rng):
        y = context.response.values - context.response.values.mean()
        return lambda candidates: np.array([max(np.abs(y @ each.squeeze())) for each in candidates])


class Buffered(Covariance):
    """Works in an array that it keeps: in the open, behind a lock, or one for each thread."""

    def __init__(self, guard=None, short=False):
        self.guard, self.short = guard, short

    def prepare(self, context, rng):
        y = context.response.matrix - context.response.matrix.mean()
        owner = threading.local() if self.guard == "local" else SimpleNamespace()
        lock = threading.Lock() if self.guard == "lock" else nullcontext()

        def largest(products):
            with lock:
                buffer = vars(owner).setdefault(str(products.shape), np.empty(products.shape))
                return np.abs(products, out=buffer).max(axis=(1, 2))

        if self.short:
            return SummaryScorer(y, lambda short: largest(short.projections))
        return lambda candidates: largest(y.T @ candidates)


class ReturnsItsBuffer(Covariance):
    def prepare(self, context, rng):
        scorer, buffer = super().prepare(context, rng), np.empty(100)
        return lambda candidates: np.positive(scorer(candidates), out=buffer[: len(candidates)])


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
        (Buffered(), "threads_do_not_interfere.*anew in each call"),
        (Buffered(short=True), "threads_do_not_interfere"),
        (ReturnsItsBuffer(), "threads_do_not_interfere"),
        (NeedsGiven(), "other_shapes_are_scored.*0 given.*none given too"),
        (Squeezing(), "other_shapes_are_scored.*1 in the target.*any number of columns"),
        (Covariance(np.negative), "a_signal_raises_the_score.*negate"),
        (Covariance(lambda scores: scores), "it_pickles_and_repeats.*top level"),
        (Unseeded(), "it_pickles_and_repeats.*rng of prepare"),
    ],
)
def test_a_wrong_statistic_fails(statistic, message):
    with pytest.raises(AssertionError, match=message):
        check_statistic(statistic)


@parametrize_with_checks(statistics=[Covariance(), Buffered("lock"), Buffered("local")])
def test_the_unspoiled_statistic_passes(check):
    check()


def test_a_short_path_that_reads_less_than_the_scorer_is_caught():
    class Forgetful:
        def prepare(self, context, rng):
            y = context.response.matrix - context.response.matrix.mean(axis=0)

            def score(candidates):
                return np.square(y.T @ candidates).sum(axis=(1, 2))

            score.summary_scorer = SummaryScorer(y[:, :1], lambda short: np.square(short.projections).sum(axis=(1, 2)))
            return score

    with pytest.raises(AssertionError, match="summaries_give.*other scores.*multiclass"):
        check_statistic(Forgetful())

"""One path from candidates to checked scores, for the observed target and the copies alike."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import Columns, read_only
from mscrt_core._contract.layout import Layout
from mscrt_core._contract.response import Response
from mscrt_core._contract.statistic import Context, Scorer, Statistic
from mscrt_core._contract.summaries import Summaries, SummaryScorer
from mscrt_core._engine.chain import repeat
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.choice import first_fitting
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry

_EPSILON = np.finfo(float).eps
# A change in the very last bits is often lost in the rounding of a sum, so a larger one is made and scaled back.
_SHAKE = 64
# A copy has been through many operations, and three trials may all understate the effect of one.
_MARGIN = 128


@frozen(eq=False)
class CheckedScorer:
    statistic: Chosen[Statistic]
    scorer: Scorer
    rows: int
    response: Response | None = None

    @property
    def members(self) -> Members:
        return Members(self.statistic, self.scorer)

    @property
    def leftover(self) -> Floats | None:
        """The residuals of `HasLeftover`, for the checks and for a statistic that has delegated to this one."""
        return self.members.array("leftover is", self.members.get("leftover"), (self.rows, None))

    @property
    def summary_scorer(self) -> SummaryScorer | None:
        if (found := self.members.get("summary_scorer")) is None:
            return None
        shaped = np.shape(found.directions)[:-1] == (self.rows,)
        self.members.require(shaped, "summary_scorer is", found, f"one with directions of shape ({self.rows}, k)")
        return SummaryScorer(found.directions, partial(self._of_summaries, found))

    def blame(self, candidate: Floats) -> Floats | None:
        return self.members.array("blame returned", self.members.call("blame", candidate), (candidate.shape[1],) * 2)

    def __call__(self, candidates: Floats) -> Floats:
        return self._checked(self.scorer, read_only(candidates), len(candidates))

    def _of_summaries(self, scorer: SummaryScorer, summaries: Summaries) -> Floats:
        return self._checked(scorer.score, summaries, len(summaries.products))

    def _checked(self, score: Callable[[Any], Floats], batch: object, count: int) -> Floats:
        with self.statistic.running():
            scores = np.array(score(batch), dtype=float)
        if scores.shape != (count,):
            raise self.statistic.fault(
                f"returned scores of shape {scores.shape} for {count} candidates. It must return one number for each."
            )
        if np.isnan(scores).any():
            raise self.statistic.fault("returned NaN. It must give a number to every candidate, constant ones too.")
        return scores


def prepare_scorer(statistic: Chosen[Statistic], context: Context, rng: Generator) -> CheckedScorer:
    with statistic.running():
        scorer = statistic.plugin.prepare(context, rng)
    if not callable(scorer):
        raise statistic.fault(f"returned {scorer!r} from prepare, which must return a function of the candidates.")
    return CheckedScorer(statistic, scorer, context.given.rows, context._response)


def delegate(
    registry: Registry,
    statistic: str | Statistic,
    layout: Layout,
    given: Columns,
    response: Response,
    draw: Callable[[int, Generator], Floats],
    rng: Generator,
) -> Scorer:
    """Serves `Context.delegate`."""
    shared = SharedFits(given, response, int(rng.integers(2**63)))
    inner = Context(layout, given, response, draw, shared, partial(delegate, registry))
    return prepare_scorer(first_fitting("statistic", statistic, layout, registry), inner, rng)


def rounding_error(scorer: Scorer, pilot: Floats, rng: Generator) -> float:
    """Measure how far rounding moves a score, by changing the last bits of a pilot copy (n, t).

    The tolerance is 128 times the largest change that relative errors of ε in the cells make, in three trials.
    A tolerance relative to the score would fail where the true score is 0 and only rounding noise is left.
    """
    ordered = np.sort(pilot, axis=0)
    # Where values repeat or are whole, their last bits may decide a comparison, which is not rounding.
    smooth = (ordered[1:] > ordered[:-1]).all(axis=0) & (pilot != np.round(pilot)).any(axis=0)
    if not smooth.any():
        return 0.0
    probes = repeat(pilot, 4)
    probes[1:] *= 1 + _SHAKE * _EPSILON * smooth * rng.integers(-2, 3, probes[1:].shape)
    scores = scorer(probes)
    if not np.isfinite(scores).all() or (scores == scores[0]).all():
        return 0.0
    if scorer(probes[:1])[0] != scorer(probes[:1])[0]:
        # The statistic draws random numbers of its own. That is valid, and its noise is not rounding.
        return 0.0
    return _MARGIN / _SHAKE * float(np.abs(scores[1:] - scores[0]).max())


def equal_to(observed: Floats, copies: Floats) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
    """Positions of the copies (batch, n, t) that equal `observed` (n, t) up to rounding."""
    slack = 1e-9 * np.ptp(observed, axis=0) + 8 * _EPSILON * np.abs(observed).max(axis=0)
    close = np.flatnonzero((np.abs(copies[:, :4] - observed[:4]) <= slack).all(axis=(1, 2)))
    return close[(np.abs(copies[close] - observed) <= slack).all(axis=(1, 2))]

"""When a test may score summaries in place of whole copies, and the tail that a family can state for them."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.summaries import Summaries, SummaryScorer, summarizing
from mscrt_core._engine.chain import Chain
from mscrt_core._engine.options import BLOCKS, Options
from mscrt_core._engine.pvalues import Threshold
from mscrt_core._engine.scoring import CheckedScorer
from mscrt_core._registry.capabilities import Members

LARGE_SAMPLE = 5000
"""With more rows than this, `auto` takes the scores' large-sample law in place of copies."""
_DRAWS_AT_ONCE = 4096
# With fewer rows, or fewer for each direction, whole copies cost no more.
_FEWEST_ROWS = 1000
_ROWS_PER_DIRECTION = 4
# The relative error of a sum over a million rows stays below this.
_SUMMING = 1e-12
# Summaries square the columns. Where that loses more of a score than this share, whole copies are scored.
_AGREEMENT = 1e-11
# A stated tail is tried on so many fresh copies, and dropped if they exceed it as chance would this rarely.
_COPIES_CHECKED = 1024
_RANKS_CHECKED = (3, 10, 30)
_POOR = 0.001


def short_scorer(scorer: CheckedScorer, chain: Chain) -> SummaryScorer | None:
    """The choice goes by the hub, which the data and the copies share."""
    if len(chain.hub) != scorer.rows or scorer.rows < _FEWEST_ROWS or not chain.short:
        return None
    short = scorer.summary_scorer
    hub = chain.hub[None]
    if short is None or short.directions.shape[1] * _ROWS_PER_DIRECTION > scorer.rows:
        return None
    return short if np.isclose(short(hub), scorer(hub), rtol=_AGREEMENT, atol=_AGREEMENT).all() else None


def large_sample_scores(scorer: CheckedScorer, observed: Floats, options: Options, number: int) -> Floats | None:
    """The score of `observed` (n, t) and then draws from its large-sample law, if the scorer offers those."""
    found = list[Floats]()
    reached = 0
    for place, done in enumerate(range(0, options.copies, _DRAWS_AT_ONCE)):
        count = min(_DRAWS_AT_ONCE, options.copies - done)
        rng = options.stream(BLOCKS, number << 20 | place)
        if (scores := scorer.members.call("large_sample_scores", observed, count, rng)) is None:
            return None
        scores = scorer.members.array("large_sample_scores returned", scores, (1 + count,))
        found.append(scores[bool(place) :])
        reached += int(np.sum(scores[1:] >= scores[0]))
        if reached >= (options.early_stop or np.inf):
            break
    return np.concatenate(found)


def summary_thresholds(observed: Floats) -> Callable[[SummaryScorer], Threshold]:
    """For each scorer, the score of `observed` (n, t), and how far that moves if its sums are taken in another order.

    A projection dᵀx is off by at most ‖d‖ (c ‖x - mean(x)‖ + 4 ε ‖x‖), and a product by c times itself, with
    c = 1e-12. So the tolerance has the score's own units, and holds where the true score is 0.
    """
    summarize = summarizing(observed[None])
    errors = _SUMMING * np.sqrt(len(observed)) * observed.std(axis=0)
    errors += 4 * np.finfo(float).eps * np.linalg.norm(observed, axis=0)
    shifts = np.array([0.0, 1.0, -1.0])[:, None, None]

    def threshold(short: SummaryScorer) -> Threshold:
        found = summarize(short.directions)
        error = np.sqrt(np.vecdot(short.directions.T, short.directions.T))[:, None] * errors
        # By unequal amounts, so that the shifts do not cancel in a contrast.
        error *= 1 + np.arange(error.size).reshape(error.shape) / error.size
        shifted = Summaries(found.projections + shifts * error, found.products * (1 - shifts * _SUMMING))
        score, *others = short.score(shifted).tolist()
        rounding = max(abs(other - score) for other in others)
        return Threshold(score, rounding if math.isfinite(rounding) else 0.0)

    return threshold


def stated_tail(scorer: CheckedScorer, chain: Chain, observed: Floats, rng: Generator) -> float | None:
    """Twice the tail of the one projection that the scorer reads, if the family states it and copies bear it out."""
    from scipy.special import bdtrc

    if observed.shape != (len(chain.hub), 1) or not chain.short:
        return None
    if (short := scorer.summary_scorer) is None or short.directions.shape[1] != 1:
        return None
    value = Summaries.of(observed[None], short.directions).projections.item()
    copies = chain.summarize(_COPIES_CHECKED, rng)(short.directions).projections.ravel()
    side = 1.0 if value > np.median(copies) else -1.0
    direction = side * short.directions[:, 0]
    copies = np.sort(side * copies)
    chances = []
    for point in (side * value, *(copies[-rank] for rank in _RANKS_CHECKED)):
        if (chance := projection_tail(chain, direction, float(point))) is None:
            return None
        chances.append(chance)
    poor = bdtrc(np.array(_RANKS_CHECKED) - 1, _COPIES_CHECKED, chances[1:]).min() < _POOR
    return None if poor else 2 * chances[0]


def projection_tail(chain: Chain, direction: Floats, value: float) -> float | None:
    members = Members(chain.family, chain.updates[0])
    chance = members.call("projection_tail", direction, value)
    return None if chance is None else float(members.array("projection_tail returned", chance, (), most=1))

"""When a test may take the short path, and the far tail that a family can state on it."""

import numpy as np
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.summaries import Summaries, SummaryScorer
from mscrt_core._engine.chain import Chain
from mscrt_core._engine.scoring import CheckedScorer
from mscrt_core._registry import capabilities

# With fewer rows, or fewer for each direction, whole copies cost no more.
_FEWEST_ROWS, _ROWS_PER_DIRECTION = 1000, 4
# Summaries square the columns. Where that loses more of a score than this share, whole copies are scored.
_AGREEMENT = 1e-11
# A stated tail is tried on so many fresh copies, and dropped if they exceed it as chance would this rarely.
_COPIES_CHECKED, _RANKS_CHECKED, _POOR = 1024, (3, 10, 30), 0.001


def short_scorer(scorer: CheckedScorer, chain: Chain) -> SummaryScorer | None:
    """The choice goes by the hub, which the data and the copies share."""
    if len(chain.hub) != scorer.rows or scorer.rows < _FEWEST_ROWS or not chain.short:
        return None
    short, hub = scorer.summary_scorer, chain.hub[None]
    if short is None or short.directions.shape[1] * _ROWS_PER_DIRECTION > scorer.rows:
        return None
    return short if np.isclose(short(hub), scorer(hub), rtol=_AGREEMENT, atol=_AGREEMENT).all() else None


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
    direction, copies = side * short.directions[:, 0], np.sort(side * copies)
    chances = []
    for point in (side * value, *(copies[-rank] for rank in _RANKS_CHECKED)):
        if (chance := capabilities.projection_tail(chain.family, chain.updates[0], direction, float(point))) is None:
            return None
        chances.append(chance)
    poor = bdtrc(np.array(_RANKS_CHECKED) - 1, _COPIES_CHECKED, chances[1:]).min() < _POOR
    return None if poor else 2 * chances[0]

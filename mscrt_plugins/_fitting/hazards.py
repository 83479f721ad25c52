"""Martingale residuals where the given columns' hazards are not proportional.

If the censoring follows the target, so does the time for which a row is at risk. A hazard ratio of the given columns
that drifts in time would then pass for an effect of the target.
"""

from itertools import pairwise

import numpy as np

from mscrt_core import Response
from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.likelihoods import Cox
from mscrt_plugins._fitting.scaling import standardized, strongest
from mscrt_plugins._fitting.solver import Estimate, maximize

_MOST_STRETCHES = 10
_MOST_TERMS = 4
_EVENTS_PER_SLOPE = 10
_LEVEL = 0.01


def martingale_residuals(response: Response, estimate: Estimate, terms: Floats, weights: Floats | None) -> Floats:
    """(n,): those of Cox's `estimate`, unless slopes that change between stretches of time fit clearly better.

    The slopes are of the link, of its square, and of the few `terms` (n, d) whose own scores drift most.
    """
    from scipy.special import chdtri

    stretches = _stretches(response, np.ones(len(terms)) if weights is None else weights)
    if len(stretches) < 2:
        return estimate.scores
    link = estimate.link
    terms = standardized(terms)
    before = [cox.derivatives(link) for cox in stretches]
    drift = sum(np.square(each.scores @ terms) / (each.variances @ terms**2).clip(1e-12) for each in before)
    room = int(min(cox.events.sum() for cox in stretches)) // _EVENTS_PER_SLOPE
    index = standardized(link)
    candidates = np.column_stack([index, np.tanh(index) ** 2, terms[:, strongest(np.asarray(drift), _MOST_TERMS)]])
    design = candidates[:, : max(room, 1)]
    fits = [maximize(cox, design, offset=link, precision=1.0, tolerance=0.01) for cox in stretches]
    gain = sum(each.likelihood.derivatives(each.link).value for each in fits) - sum(each.value for each in before)
    if 2 * gain < chdtri((len(fits) - 1) * design.shape[1], _LEVEL):
        return estimate.scores
    return np.asarray(np.sum([each.scores for each in fits], axis=0))


def _stretches(response: Response, weights: Floats) -> list[Cox]:
    """The partial likelihood in each of about ∛events / 1.5 stretches of time. The early ones hold fewer events.

    A row that has left before a stretch begins is at risk at none of its events.
    """
    assert response.event is not None
    times = response.values
    failed = response.event > 0
    if (count := min(int(np.cbrt(failed.sum()) / 1.5), _MOST_STRETCHES)) < 2:
        return []
    ends = np.unique(np.quantile(times[failed], (np.arange(1, count + 1) / count) ** 1.5, method="lower"))
    return [
        Cox(times, response.event * ((low < times) & (times <= high)), start=response.start, weights=weights)
        for low, high in pairwise([-np.inf, *ends])
    ]

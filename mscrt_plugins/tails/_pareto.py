"""A p-value beyond the copies' reach, from a generalized Pareto law of their highest scores.

The idea is that of Knijnenburg, Wessels, Reinders and Shmulevich (2009). The best fit alone errs by orders of
magnitude either way, and so rejects too often. Here the tail is averaged over all fits, by their likelihood:

    p = (k + 1) / (M + 1) · Σ w(ξ, σ) (1 + ξ (T - u) / σ)^(-1/ξ),

where u is the score that k of the M copies exceed, T the observed one, and w the posterior of the shape and scale.
"""

import numpy as np

from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.selecting import COPIES_FOR_A_TAIL

_SMALLEST = 1e-300
# The tail is the highest fifth of the scores, and at most so many. It is halved while the fit is poor.
_SHARE = 5
_MOST = 400
_FEWEST = 48
# The prior of the shape. Squares and log Bayes factors have tails that are nearly exponential, with shape 0.
_SHAPES = np.linspace(-0.09, 0.61, 36)[:, None]
_SHAPE_SPREAD = 0.15
_SCALES = np.exp(np.linspace(-1.0, 0.6, 33))
# Kolmogorov's distance, times the root of the count, that a true law with fitted parameters exceeds once in 50 times.
_POOR_FIT = 1.1
# Scores that tie more often than this are too coarse to have a smooth tail.
_DISTINCT = 0.9


def fitted_tail(observed: float, copies: Floats) -> float | None:
    """For a score above all `copies`. None where no tail fits them."""
    ordered = np.sort(copies)[::-1]
    count = min(len(copies) // _SHARE, _MOST)
    if len(copies) < COPIES_FOR_A_TAIL or not np.isfinite([observed, ordered[0], ordered[count]]).all():
        return None
    while count >= _FEWEST:
        excess = ordered[:count] - ordered[count]
        distinct = np.count_nonzero(-np.diff(excess) > 1e-9 * excess[0]) >= _DISTINCT * (count - 1)
        if distinct and (weights := _weights(excess / excess.mean())) is not None:
            beyond = np.exp(_log_tail(np.array([(observed - ordered[count]) / excess.mean()])))[0]
            return float((count + 1) / (len(copies) + 1) * np.sum(weights * beyond))
        count //= 2
    return None


def _log_tail(excess: Floats) -> Floats:
    """Map (k,) to (k, shapes, scales). Past the end of a bounded law it is as good as minus infinity."""
    return -np.log(np.maximum(1 + excess[:, None, None] * (_SHAPES / _SCALES), _SMALLEST)) / _SHAPES


def _weights(excess: Floats) -> Floats | None:
    """The posterior (shapes, scales) for a descending `excess` of mean 1, or None if even the best fit is poor."""
    count = len(excess)
    tails = _log_tail(excess)
    logs = (1 + _SHAPES) * tails.sum(axis=0) - count * np.log(_SCALES) - np.square(_SHAPES / _SHAPE_SPREAD) / 2
    best = np.exp(tails.reshape(count, -1)[:, logs.argmax()])
    if (np.abs(best - (np.arange(count) + 0.5) / count).max() + 0.5 / count) * np.sqrt(count) > _POOR_FIT:
        return None
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()

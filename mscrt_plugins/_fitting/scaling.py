"""Putting columns on one scale, and keeping a few outliers from setting it."""

import numpy as np

from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_plugins._fitting.least_squares import whitening

# A wide target is followed along so many of its principal components.
_COMPONENTS = 5
# An outlier lies this many times the width of the central 90% beyond it: 18 standard deviations.
_CENTRAL = (0.05, 0.95)
_FENCE = 5.0


def standardized(values: Floats) -> Floats:
    """Each column of (n, ...) with mean 0 and variance 1. A constant one becomes 0."""
    scores = unit_length(values)
    scores *= np.sqrt(len(values))
    return scores


def fences(values: Floats) -> tuple[Floats, Floats]:
    """The bounds beyond which a value of each column of (n, ...) is wild. A column that is 90% constant has none."""
    low, high = np.quantile(values, _CENTRAL, axis=0)
    reach = np.where(high > low, _FENCE * (high - low), np.inf)
    return low - reach, high + reach


def within_fences(values: Floats) -> Floats:
    """Pull the outliers of each column of (n, ...) in to its fences."""
    return np.clip(values, *fences(values))


def strongest(scores: Floats, count: int) -> Ints:
    """Positions of the `count` largest positive scores, in order of position. Rounding error does not decide ties."""
    count = min(count, int(np.count_nonzero(scores > 0)))
    relative = scores.clip(0) / scores.max(initial=1e-300)
    return np.sort(np.argsort(-relative.round(6), kind="stable")[:count])


def leading_components(values: Floats, count: int = _COMPONENTS) -> Floats:
    """(n, at most `count`): orthonormal principal components of the correlations of `values` (n, k), the first last."""
    scores = unit_length(values)
    if scores.shape[1] > len(scores):
        return unit_length(whitening(scores @ scores.T)[:, -count:])
    return scores @ whitening(scores.T @ scores)[:, -count:]

"""Log Bayes factors for features of the target against none, with the scale of the noise integrated out.

They take the features' Gram matrix F' W F and their products F' W y, in the terms of `Nuisance`.
"""

import numpy as np

from mscrt_core.arrays import Floats

_MOST_EXPLAINED = 1 - 1e-9
# 5 + 4 sqrt(2 d) follows the noncentrality that gives a test on d degrees of freedom 90% power at level 0.05.
_DETECTABLE_BASE, _DETECTABLE_SLOPE = 5.0, 4.0
# A softened standard score is linear up to this many standard deviations, which nine in ten Gaussian rows are within.
_SOFT_REACH = 5 / 3


def detectable(dimensions: float) -> float:
    """About the noncentrality at which a chi-squared test at a small level has good power.

    Priors expect an effect of this size: a much weaker one is lost and a much stronger one found in any case.
    """
    return _DETECTABLE_BASE + _DETECTABLE_SLOPE * float(np.sqrt(2 * dimensions))


def times(features: Floats, matrix: Floats) -> Floats:
    """`features` (..., n) @ `matrix` (n, k) as one product. numpy would read the matrix anew for each candidate."""
    return (features.reshape(-1, len(matrix)) @ matrix).reshape(*features.shape[:-1], *matrix.shape[1:])


def soften(scores: Floats) -> Floats:
    """Linear over the bulk of a standard score, and bounded by 1."""
    soft = scores * (1 / _SOFT_REACH)
    return soft.clip(-1, 1, out=soft)


def joint(gram: Floats, products: Floats, freedom: float) -> Floats:
    """For coefficients with the noise's variance: map (..., m, m) and (..., m, k) to (...)."""
    width, outputs = products.shape[-2:]
    # One Cholesky factor of the bordered matrix holds both the determinant and the solved products.
    bordered = np.zeros((*products.shape[:-2], width + outputs, width + outputs))
    bordered[..., :width, :width] = gram
    bordered[..., width:, :width] = products.mT
    diagonal = np.einsum("...ii->...i", bordered)
    diagonal[..., :width] += 1 + 1e-10 * diagonal[..., :width]
    diagonal[..., width:] = 1e30
    root = np.linalg.cholesky(bordered)
    volume = 2 * np.log(np.einsum("...ii->...i", root)[..., :width]).sum(axis=-1)
    return _log_factor(volume, np.square(root[..., width:, :width]).sum(axis=(-2, -1)), outputs, freedom)


def single(information: Floats, squares: Floats, outputs: int, freedom: float) -> Floats:
    """For exactly one of m features, from each one's f' W f and summed squared products, both (batch, m)."""
    size = detectable(outputs) / outputs
    explained = squares / np.where(information > 1e-9, information, np.inf) * size / (1 + size)
    return any_one(_log_factor(np.log1p(size), explained, outputs, freedom))


def any_one(factors: Floats) -> Floats:
    """Average Bayes factors over the last axis, on the log scale."""
    top = factors.max(axis=-1, keepdims=True)
    return top[..., 0] + np.log(np.exp(factors - top).mean(axis=-1))


def _log_factor(volume: Floats, explained: Floats, outputs: int, freedom: float) -> Floats:
    return -outputs / 2 * (volume + freedom * np.log1p(-np.minimum(explained / outputs, _MOST_EXPLAINED)))

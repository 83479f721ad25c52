"""Log Bayes factors for features of the target against none, from their scores, with the noise's scale integrated out.

For a score U (m, k) of variance V, under a standard normal prior on each coefficient, and ν degrees of freedom:

    log B = -k/2 (log |I + V| + ν log(1 - tr(Uᵀ (I + V)⁻¹ U) / (k ν))).
"""

import numpy as np

from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.fit import Fit

# 5 + 4 sqrt(2 d) follows the noncentrality that gives a test on d degrees of freedom 90% power at level 0.05.
_DETECTABLE_BASE = 5.0
_DETECTABLE_SLOPE = 4.0
# A softened standard score is linear up to this many standard deviations, which nine in ten Gaussian rows are within.
_SOFT_REACH = 5 / 3
# Features of variance 1 are taken to hold this much information for each row, far above any rounding error.
_LEAST_INFORMATION = 1e-9


def detectable(fit: Fit, dimensions: float) -> float:
    """About the noncentrality, for each output, at which a chi-squared test at a small level has good power.

    Priors expect an effect of this size: a much weaker one is lost and a much stronger one found in any case.
    """
    outputs = fit.residual.shape[1]
    return (_DETECTABLE_BASE + _DETECTABLE_SLOPE * float(np.sqrt(2 * dimensions * outputs))) / outputs


def soften(scores: Floats) -> Floats:
    """Linear over the bulk of a standard score, and bounded by 1."""
    soft = scores * (1 / _SOFT_REACH)
    return soft.clip(-1, 1, out=soft)


def prior_scale(fit: Fit, variance: Floats, dimensions: float) -> Floats:
    """(..., 1, 1): the prior variance of a detectable effect in features whose scores have this `variance` (..., m, m).

    Scaling by each candidate's own features gives skewed and Gaussian ones much the same null law.
    """
    total = np.trace(variance, axis1=-2, axis2=-1)[..., None, None]
    return detectable(fit, dimensions) / np.maximum(total, _LEAST_INFORMATION * len(fit.residual))


def joint(fit: Fit, scores: Floats, variance: Floats, scale: Floats) -> Floats:
    """Map `scores` (..., m, k) and their `variance` (..., m, m) to (...), for a prior variance of `scale`."""
    width, outputs = scores.shape[-2:]
    if len(variance) < len(scores):
        # The draws of one candidate's scores share its variance.
        root = np.linalg.cholesky(np.eye(width) + variance * scale * (1 + 1e-6 * np.eye(width)))
        solved = np.einsum("...ij,...jk->...ik", np.linalg.inv(root) * np.sqrt(scale), scores, optimize=True)
        volume = 2 * np.log(np.einsum("...ii->...i", root)).sum(axis=-1)
        return _log_factor(fit, volume, np.square(solved).sum(axis=(-2, -1)))
    # One Cholesky factor of the bordered matrix holds both the determinant and the solved scores.
    bordered = np.zeros((*scores.shape[:-2], width + outputs, width + outputs))
    bordered[..., :width, :width] = variance * scale
    bordered[..., width:, :width] = scores.mT * np.sqrt(scale)
    diagonal = np.einsum("...ii->...i", bordered)
    diagonal[..., :width] += 1 + 1e-6 * diagonal[..., :width]
    diagonal[..., width:] = 1e30
    root = np.linalg.cholesky(bordered)
    volume = 2 * np.log(np.einsum("...ii->...i", root)[..., :width]).sum(axis=-1)
    return _log_factor(fit, volume, np.square(root[..., width:, :width]).sum(axis=(-2, -1)))


def single(fit: Fit, squared_scores: Floats) -> Floats:
    """For exactly one of the features whose squared z-scores these are: map (batch, ...) to (batch,)."""
    size = detectable(fit, 1)
    explained = squared_scores.reshape(len(squared_scores), -1) * size / (1 + size)
    return any_one(_log_factor(fit, np.log1p(size), explained))


def any_one(factors: Floats) -> Floats:
    """Average Bayes factors over the last axis, on the log scale."""
    top = factors.max(axis=-1, keepdims=True)
    return top[..., 0] + np.log(np.exp(factors - top).mean(axis=-1))


def _log_factor(fit: Fit, volume: Floats, explained: Floats) -> Floats:
    """log(1 - s) is continued by its tangent from s = 0.9, which a score over a small sandwich variance may pass."""
    outputs = fit.residual.shape[1]
    freedom = fit.freedom
    share = explained / outputs / freedom
    return -outputs / 2 * (volume + freedom * (np.log1p(-np.minimum(share, 0.9)) - 10 * np.maximum(share - 0.9, 0)))

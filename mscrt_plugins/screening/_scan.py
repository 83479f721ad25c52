"""Many targets against one response, with no copies: the score U = Σ x_i r_i, and its law under the response's model.

Independence is symmetric, so the response may be modelled in place of the target. A target then costs one regression
on a design that is already factored, which is a product of matrices.
"""

from typing import Any

import numpy as np

from mscrt_core.arrays import COLLINEAR, Floats
from mscrt_plugins.screening._fit import Fit

SMALLEST = 1e-300
# The normal law serves below the first z-score, and below the second if the score's excess kurtosis is under the third.
_NEAR, _FAR, _NORMAL = 1.0, 1.9, 0.1
# Each round of filling a target's gaps leaves their share of the error. With more gaps, the response is fitted anew.
_ROUNDS, _FEW_GAPS = 2, 0.1
_FEWEST_FREE = 3


def scan(fit: Fit, targets: Any) -> Floats:
    """Map `targets` (t, n) to (2, t): their p-values and one-step estimates. A row in which one is NaN is left out.

    A target that the given columns determine has p = 1 and no estimate.
    """
    if not np.isnan(targets.sum(axis=1)).any():
        return _complete(fit, targets)
    gaps = np.isnan(targets)
    few = np.count_nonzero(gaps, axis=1) <= _FEW_GAPS * gaps.shape[1]
    found = np.tile([[1.0], [np.nan]], len(targets))
    if few.any():
        found[:, few] = _complete(fit, _filled(fit, targets[few], gaps[few]))
    for j in np.flatnonzero(~few & (np.count_nonzero(~gaps, axis=1) > _FEWEST_FREE)):
        found[:, [j]] = _complete(fit.on(~gaps[j]), targets[j, ~gaps[j]][None].astype(float))
    return found


def _filled(fit: Fit, targets: Any, gaps: Any) -> Any:
    """A cell that holds its own fitted value adds nothing to the score, nor to its variance."""
    cells = np.flatnonzero(gaps)
    owners, flat = cells // gaps.shape[1], targets.reshape(-1)
    flat[cells] = 0
    flat[cells] = (targets.sum(axis=1) / (gaps.shape[1] - np.bincount(owners, minlength=len(gaps))))[owners]
    for _ in range(_ROUNDS):
        flat[cells] -= fit.adjusted(targets).reshape(-1)[cells]
    return targets


def _complete(fit: Fit, targets: Any) -> Floats:
    from scipy.special import ndtr

    precision = targets.dtype
    adjusted = fit.adjusted(targets)
    squares = np.square(adjusted)
    rounding = max(COLLINEAR, 100 * np.finfo(precision).eps)
    moves = squares.sum(axis=1) > rounding**2 * np.vecdot(targets, targets)
    estimates = np.where(moves, fit.one_step(adjusted, squares), np.nan)
    if not fit.residual.any() or fit.free.sum() < _FEWEST_FREE:
        return np.array([np.ones(len(targets)), estimates])
    scores = (adjusted @ fit.residual.astype(precision)).astype(float) * moves
    variances = (squares @ fit.variances.astype(precision)).astype(float).clip(1e-150)
    z = np.abs(scores) / np.sqrt(variances)
    pvalues = 2 * ndtr(-z)
    near = np.flatnonzero((z > _NEAR) & (z <= _FAR))
    cumulant = np.sum(np.square(np.square(fit.errors)) - 3 * np.square(fit.variances)) / fit.variances.sum()
    kurtosis = cumulant * (np.square(squares[near] / variances[near, None].astype(precision)) @ fit.variances)
    if (far := np.append(np.flatnonzero(z > _FAR), near[np.abs(kurtosis) > _NORMAL])).size:
        pvalues[far] = _given_the_squares(fit, fit.law.pvalues(adjusted[far], scores[far]))
    return np.array([pvalues.clip(SMALLEST), estimates])


def _given_the_squares(fit: Fit, pvalues: Floats) -> Floats:
    """Rows that are drawn with replacement vary in their sum of squares, and the real ones do not.

    To first order that turns a normal score z² into z² (1 + c z² / 2ν), for ν degrees of freedom and
    c = (kurtosis - skewness² - 1) / 2. For Gaussian errors c = 1 and this is Student's test; a binary response has 0.
    """
    from scipy.special import ndtr, ndtri

    errors = fit.errors / fit.errors.std()
    squares = np.square(errors)
    share = np.clip((squares @ squares / len(errors) - (squares @ errors / len(errors)) ** 2 - 1) / 2, 0, 1)
    z = ndtri(pvalues.clip(SMALLEST) / 2)
    return 2 * ndtr(z * np.sqrt(1 + share * np.maximum(z**2 - 3, 0) / (2 * fit.free.sum())))

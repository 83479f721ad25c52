"""Many targets against one response, with no copies: the score U = Σ x_i r_i, and its law under the response's model.

Independence is symmetric, so the response may be modelled in place of the target. A target then costs one product
with a design that is already factored.
"""

from typing import Any

import numpy as np

from mscrt_core.arrays import COLLINEAR, Floats, Ints
from mscrt_plugins._fitting.flips import tail_error
from mscrt_plugins._fitting.within import Groups
from mscrt_plugins.screening._mixed import MixedModel
from mscrt_plugins.screening._null import FEWEST_FREE, NullModel

SMALLEST = 1e-300
# The normal law serves below this z-score, and wherever its relative error is below the tolerance.
_CENTRAL = 1.28
_TOLERANCE = 0.05
# Each round of filling a target's gaps leaves their share of the error. With more gaps, the response is fitted anew.
_ROUNDS = 2
_FEW_GAPS = 0.1
# Sums settle a pair below this z-score, if the design leaves this share of the target's squares.
_FAR = 3.0
_LEAST_LEFT = 0.01
# A short tail is looked at again below this p-value.
_SHARPENED = 0.02


def scan(fit: NullModel, targets: Any) -> Floats:
    """Map `targets` (t, n) to (2, t): their p-values and one-step estimates. A row in which one is NaN is left out.

    A target that the given columns determine has p = 1 and no estimate.
    """
    if not np.isnan(np.vecdot(targets, targets)).any():
        return _complete(fit, targets)
    counts = gaps_in(targets)
    # A mixed model would need its rows' covariance anew, so there every gap is filled.
    few = counts <= (targets.shape[1] - FEWEST_FREE if isinstance(fit, MixedModel) else _FEW_GAPS * targets.shape[1])
    found = np.tile([[1.0], [np.nan]], len(targets))
    if few.any():
        found[:, few] = _complete(fit, _filled(fit, targets[few]))
    for j in np.flatnonzero(~few & (targets.shape[1] - counts > FEWEST_FREE)):
        kept = ~np.isnan(targets[j])
        found[:, [j]] = _complete(fit.on(kept), targets[j, kept][None].astype(float))
    return found


def gaps_in(columns: Any) -> Ints:
    """Map (t, n) to the number of NaN in each. numpy counts along an axis ten times as slowly."""
    return np.array([np.count_nonzero(np.isnan(each)) for each in columns])


def _filled(fit: NullModel, targets: Any) -> Any:
    """A cell that holds its own fitted value adds nothing to the score, nor to its variance."""
    targets, (count, rows) = np.ascontiguousarray(targets), targets.shape
    flat = targets.reshape(-1)
    cells = np.flatnonzero(np.isnan(flat))
    owners = cells // rows
    flat[cells] = 0
    flat[cells] = (targets.sum(axis=1) / (rows - np.bincount(owners, minlength=count)))[owners]
    for _ in range(_ROUNDS):
        flat[cells] -= fit.adjusted(targets).reshape(-1)[cells]
    return targets


def _complete(fit: NullModel, targets: Any) -> Floats:
    """Most null pairs are settled by their sums. The others have their target adjusted row by row."""
    from scipy.special import ndtr

    if fit.groups or fit.kind == "count" or not fit.informative or isinstance(fit, MixedModel):
        return _row_by_row(fit, targets)
    z, estimates = _by_one_product(fit, targets)
    found = np.array([_given_the_squares(fit, 2 * ndtr(-z)), estimates])
    unsettled = np.isnan(z) | (z > _FAR) | ((z > _CENTRAL) & _not_normal(z, *fit.law.most_skewed))
    if unsettled.any():
        found[:, unsettled] = _row_by_row(fit, targets[unsettled])
    return found


def _by_one_product(fit: NullModel, targets: Any) -> tuple[Floats, Floats]:
    """|z| and the estimate of each target x, or NaN where the design takes so much of it that rounding would count.

    With a basis B (d, n) that is orthonormal under the weights w, and b = B w x, the information is Σ w x² - bᵀb. The
    score's variance is Σ v x² - 2 bᵀ B v x + bᵀ B v Bᵀ b, which is a multiple of that where v is one of w.
    """
    basis = fit.mixing @ fit.design
    weights = fit.weights
    variances = fit.law.row_variances
    even = np.ptp(weights) == 0 and np.ptp(variances) <= COLLINEAR * variances[0]
    outcome, unit = fit.outcome
    columns = [fit.residual[None], outcome[None], basis * weights, *([] if even else [basis * variances])]
    products = (targets @ np.vstack(columns, dtype=targets.dtype).T).astype(float)
    inside, tilted = np.hsplit(products[:, 2:], [len(basis)])
    if even:
        whole = weights[0] * np.vecdot(targets, targets).astype(float)
        information = whole - np.vecdot(inside, inside)
        variance = information * variances[0] / weights[0]
    else:
        whole, variance = (np.square(targets) @ np.array([weights, variances], targets.dtype).T).astype(float).T
        information = whole - np.vecdot(inside, inside)
        variance = variance + np.vecdot(inside, inside @ (columns[-1] @ basis.T) - 2 * tilted)
    sound = np.where((information > _LEAST_LEFT * whole) & (variance > 0), 1, np.nan)
    estimates = unit * (products[:, 1] - inside @ (basis @ outcome)) / (sound * information)
    return np.abs(products[:, 0]) / np.sqrt(sound * variance), estimates


def _row_by_row(fit: NullModel, targets: Any) -> Floats:
    from scipy.special import ndtr

    precision = targets.dtype
    adjusted = fit.adjusted(targets)
    squares = np.square(adjusted)
    rounding = max(COLLINEAR, 100 * np.finfo(precision).eps)
    moves = np.vecdot(adjusted, adjusted) > rounding**2 * np.vecdot(targets, targets)
    estimates = np.where(moves, fit.one_step(adjusted, squares), np.nan)
    if not fit.informative:
        return np.array([np.ones(len(targets)), estimates])
    second, third, fourth = fit.law.cumulants.astype(precision)
    scores = (adjusted @ fit.residual.astype(precision)).astype(float) * moves
    spreads = np.sqrt((squares @ second).astype(float).clip(1e-150))
    if isinstance(fit, MixedModel):
        # The mixed model sets the z-score, and the law of independent errors the shape of its tail (Zhou et al. 2018).
        signed, steps, _ = fit.test(adjusted)
        scores = signed * spreads * moves
        estimates = np.where(moves, steps, np.nan)
    z = np.abs(scores) / spreads
    pvalues = 2 * ndtr(-z)
    # A sum is no more skewed than its terms, which spares most scores of a nearly Gaussian response a closer look.
    far = np.flatnonzero((z > _CENTRAL) & _not_normal(z, *fit.law.most_skewed))
    standard = adjusted[far] / spreads[far, None].astype(precision)
    standard = _as_if_independent(standard, fit.groups) if fit.groups else standard
    squares = np.square(standard)
    skew = (squares * standard) @ third
    uneven = _not_normal(z[far], skew, np.square(squares) @ fourth)
    if (far := far[uneven]).size:
        pvalues[far] = fit.law.pvalues(standard[uneven], scores[far] / spreads[far])
    # The short tail of a sparse target's score ends sharply, which the small values that adjusting gives all other rows
    # blur. The score is the same without them, and its law then errs only by a larger variance.
    if (short := far[(skew[uneven] * scores[far] < 0) & (pvalues[far] < _SHARPENED)]).size and not fit.groups:
        plain = (targets[short] - np.median(targets[short], axis=1, keepdims=True)) / spreads[short, None]
        pvalues[short] = np.minimum(pvalues[short], fit.law.pvalues(plain, scores[short] / spreads[short]))
    return np.array([_given_the_squares(fit, pvalues).clip(SMALLEST), estimates])


def _as_if_independent(targets: Any, groups: Groups) -> Any:
    """The m residuals of a group sum to 0, so a score is more skewed than one of independent errors.

    Adding Σ x³ / ((m - 2) Σ x²) to the group's x, and keeping Σ x², makes up for that: exactly for a single carrier.
    """
    squares = np.square(targets)
    sizes = groups.sizes.astype(targets.dtype)
    second = groups.sums(squares).clip(1e-30)
    shifts = groups.sums(squares * targets) / second / np.maximum(sizes - 2, 1)
    return (targets + groups.repeated(shifts)) * groups.repeated(np.sqrt(second / (second + sizes * shifts**2)))


def _not_normal(z: Floats, skew: Any, kurtosis: Any) -> Any:
    return tail_error(np.maximum(z, 2), skew, kurtosis) > _TOLERANCE


def _given_the_squares(fit: NullModel, pvalues: Floats) -> Floats:
    """Rows that are drawn with replacement vary in their sum of squares, and the real ones do not.

    To first order that turns a normal score z² into z² (1 + c z² / 2ν), for ν degrees of freedom and
    c = (kurtosis - skewness² - 1) / 2. For Gaussian errors c = 1 and this is Student's test; a binary response has 0.
    """
    from scipy.special import ndtr, ndtri

    z = ndtri(pvalues.clip(SMALLEST) / 2)
    return 2 * ndtr(z * np.sqrt(1 + fit.law.noise * np.maximum(z**2 - 3, 0) / (2 * fit.free.sum())))

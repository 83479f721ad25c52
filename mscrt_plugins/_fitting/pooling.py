"""One answer from those of several completed tables, with their disagreement counted as uncertainty."""

import math

import numpy as np
from numpy.typing import ArrayLike

SMALLEST = 1e-300


def pool_estimates(estimates: ArrayLike, errors: ArrayLike, freedom: float = math.inf) -> tuple[float, float, float]:
    """Combine the estimates of m completed tables by Rubin's rules.

    The variance is T = W + (1 + 1/m) B, for the mean W of the squared errors and the variance B of the estimates. With
    λ = 1 - W / T, Student's law has ν degrees of freedom, where 1/ν = λ² / (m - 1) + (ν₀ + 3) / ((ν₀ + 1) ν₀ (1 - λ))
    (Barnard and Rubin 1999).

    Args:
        estimates: (m,), on a scale where they are nearly Gaussian, such as that of log ratios.
        errors: (m,) their standard errors.
        freedom: ν₀, that of the errors if no value were missing.

    Returns:
        The estimate, its standard error, and ν. The error is infinite if any of the inputs is not finite.

    Examples:
        >>> from mscrt_core.engine import pool_estimates
        >>> [round(each, 2) for each in pool_estimates([0.9, 1.0, 1.1], [0.2, 0.2, 0.2])]
        [1.0, 0.23, 32.0]
    """
    values = np.asarray(estimates, dtype=float)
    within = float(np.mean(np.square(errors)))
    tables = len(values)
    if not np.isfinite([*values, within]).all():
        return sum(values.tolist()) / tables, math.inf, freedom
    if tables == 1 or not np.ptp(values):
        return float(values[0]), math.sqrt(within), freedom
    between = (1 + 1 / tables) * float(values.var(ddof=1))
    share = between / (within + between)
    seen = freedom * max(1 - share, SMALLEST) * (1 - 2 / (freedom + 3))
    return float(values.mean()), math.sqrt(within + between), 1 / (share**2 / (tables - 1) + 1 / seen)


def pool_pvalues(pvalues: ArrayLike, degrees: int = 1) -> float:
    """Combine the p-values of m completed tables by the rule D₂ of Li, Meng, Raghunathan and Rubin (1991).

    Each becomes the chi-squared d on k degrees of freedom that has it. The variance has risen by the share
    r = (1 + 1/m) var √d, and (mean d / k - r (m + 1) / (m - 1)) / (1 + r) is referred to
    F(k, k^(-3/m) (m - 1) (1 + 1/r)²).

    Args:
        pvalues: (m,).
        degrees: k, the number of coefficients that are tested.

    Returns:
        The p-value, which is the common one where the tables agree.

    Examples:
        >>> from mscrt_core.engine import pool_pvalues
        >>> pool_pvalues([0.01, 0.01, 0.01]), round(pool_pvalues([0.001, 0.01, 0.1]), 2)
        (0.01, 0.14)
    """
    from scipy.special import chdtri, fdtrc

    chances = np.asarray(pvalues, dtype=float).clip(SMALLEST, 1)
    if np.ptp(chances) <= 1e-9 * chances.min():
        return float(chances.max())
    squares = chdtri(degrees, chances)
    tables = len(chances)
    increase = (1 + 1 / tables) * np.sqrt(squares).var(ddof=1)
    ratio = (squares.mean() / degrees - increase * (tables + 1) / (tables - 1)) / (1 + increase)
    freedom = degrees ** (-3 / tables) * (tables - 1) * (1 + 1 / increase) ** 2
    return float(max(fdtrc(degrees, min(freedom, 1e8), max(ratio, 0)), chances.min()))

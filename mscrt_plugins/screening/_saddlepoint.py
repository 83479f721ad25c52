"""The far tail of a sum of independent discrete terms, as in spaCRT (Niu, Ray Choudhury and Katsevich 2024)."""

import numpy as np

from mscrt_core.arrays import Floats

_MOST_STEPS, _TOLERANCE = 80, 1e-4
# Nearer the mean than so many standard deviations, the formula is 0 / 0 and the normal law serves.
_CENTRAL = 0.05
# The formula takes the tilted sum for normal. That fails where one row holds more than this share of its variance.
_ONE_ROW = 0.5


def upper_tail(values: Floats, chances: Floats, level: float) -> float:
    """The chance that the sum reaches `level`, where row i adds `values[k, i]` with the chance `chances[k, i]`.

    It is the formula of Lugannani and Rice (1980) or, where that cannot be trusted, Chernoff's upper bound.
    """
    from scipy.special import ndtr

    if not (largest := np.abs(values).max()):
        return float(level <= 0)
    values, level, logs = values / largest, level / largest, np.log(chances.clip(1e-300))
    tilt, low, high = 0.0, 0.0, np.inf
    for _ in range(_MOST_STEPS):
        generating, mean, variances = _tilted(values, logs, tilt)
        spread = max(np.sqrt(variances.sum()), 1e-150)
        if not tilt and (level - mean) / spread < _CENTRAL:
            return float(ndtr((mean - level) / spread))
        exponent = max(tilt * level - generating, 1e-300)
        if abs(level - mean) < _TOLERANCE * spread:
            break
        low, high = (tilt, high) if mean < level else (low, tilt)
        step = min(tilt + (level - mean) / spread**2, 2 * tilt + 2)
        tilt = step if low < step < high else (low + high) / 2
    else:
        return float(np.exp(-exponent))
    bound, root = np.exp(-exponent), np.sqrt(2 * exponent)
    formula = ndtr(-root) + bound / np.sqrt(2 * np.pi) * (1 / (tilt * spread) - 1 / root)
    return float(formula if 0 < formula < bound and variances.max() < _ONE_ROW * spread**2 else bound)


def _tilted(values: Floats, logs: Floats, tilt: float) -> tuple[float, float, Floats]:
    """The cumulant generating function, its slope, and each row's share of its curvature."""
    weights = logs + tilt * values
    top = weights.max(axis=0)
    weights = np.exp(weights - top)
    total = weights.sum(axis=0)
    weights *= values / total
    means = weights.sum(axis=0)
    return float(np.sum(top + np.log(total))), float(means.sum()), ((weights * values).sum(axis=0) - means**2).clip(0)

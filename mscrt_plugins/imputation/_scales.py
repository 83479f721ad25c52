"""The working scale of a column: that on which its regression has Gaussian errors, and others take it as linear."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats

# The quantiles go on beyond a column's values, to these distances in standard deviations.
_STEPS = np.arange(1, 21) / 4
# Their slope there is read over the first distance, and grows by at most the second factor in each unit.
_TAIL = 0.5
_FASTEST = 3.0


@frozen(eq=False)
class Standard:
    """Standard scores. The values of a column that `counts` are rounded, and not negative."""

    centre: float
    spread: float
    counts: bool = False

    @classmethod
    def of(cls, values: Floats, *, counts: bool = False) -> "Standard":
        return cls(float(values.mean()), float(values.std()) or 1.0, counts)

    def forward(self, values: Floats) -> Floats:
        return (values - self.centre) / self.spread

    def back(self, scores: Floats) -> Floats:
        values = self.centre + self.spread * scores
        return values.round().clip(0) if self.counts else values


@frozen(eq=False)
class NormalScores:
    """u = Φ⁻¹(F(x)) for the column's own distribution F, which keeps any skew, bound or heap in the imputations.

    `back` interpolates the `quantiles` at the `grid`. Each of the `distinct` values has the mean of its `scores`.
    """

    grid: Floats
    quantiles: Floats
    distinct: Floats
    scores: Floats
    counts: bool

    @classmethod
    def of(cls, values: Floats, *, counts: bool = False) -> "NormalScores":
        from scipy.special import ndtri

        ordered = np.sort(values)
        grid = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        low = -_beyond(grid, -ordered[::-1])[::-1]
        high = _beyond(grid, ordered)
        grid = np.concatenate([grid[0] - _STEPS[::-1], grid, grid[-1] + _STEPS])
        quantiles = np.concatenate([low, ordered, high]).clip(0 if ordered[0] >= 0 else -np.inf)
        distinct, level = np.unique(quantiles, return_inverse=True)
        inner = np.pad(np.ones(len(ordered)), len(_STEPS), constant_values=1e-9)
        return cls(grid, quantiles, distinct, np.bincount(level, inner * grid) / np.bincount(level, inner), counts)

    def forward(self, values: Floats) -> Floats:
        return np.interp(values, self.distinct, self.scores)

    def back(self, scores: Floats) -> Floats:
        values = np.interp(scores, self.grid, self.quantiles)
        return values.round() if self.counts else values


def _beyond(grid: Floats, ordered: Floats) -> Floats:
    """The quantiles at `_STEPS` above the largest value. A long tail keeps bending up, as a lognormal one does.

    A missing value may well be the largest, and the row's other columns must then be able to show it.
    """
    slope = (ordered[-1] - np.interp(grid[-1] - _TAIL, grid, ordered)) / _TAIL
    inner, outer = np.diff(np.interp([0, 1, 2], grid, ordered))
    growth = np.clip(outer / inner, 1, _FASTEST) if inner > 0 else 1.0
    return ordered[-1] + slope * _STEPS[0] * np.cumsum(growth**_STEPS)


Scale = Standard | NormalScores


def non_normality(errors: Floats) -> float:
    """Jarque and Bera's n (skewness² + excess kurtosis² / 4) / 6, which is about χ²₂ for Gaussian errors (n,)."""
    scores = Standard.of(errors).forward(errors)
    squares = np.square(scores)
    return float(len(errors) * (np.mean(squares * scores) ** 2 + (np.mean(squares**2) - 3) ** 2 / 4) / 6)

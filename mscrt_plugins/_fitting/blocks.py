"""Blocks of terms for a fit to take: splines at the resolution that the data earn, staircases, corners and surfaces."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.dictionary import Curve, Surface
from mscrt_plugins._fitting.least_squares import LeastSquares, evidence

PIECES = (0, 1, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300)
"""The resolutions of a spline. One step divides the squared error of a smooth curve by about 25."""

# The AIC's penalty on a degree of freedom.
_AIC = 2.5
# A surface's error falls slowly with its knots. So a knot need explain little more than chance would, the search
# goes on to twice the best number so far, and that many are taken.
_KNOTS, _SURFACE_AIC, _KNOTS_TRIED = (8, 12, 18, 27, 40, 60, 90, 135, 200), 1.2, 60
_CELLS_AT_ONCE = 2**17
# A staircase ends after so many steps in a row that do not pay.
_PATIENCE = 3
# A single step or product needs this squared score over its sandwich variance, or one for so many rows if that is less.
_SANDWICH, _ROWS_PER_SANDWICH = 6.0, 16


def least_sandwich_score(fit: LeastSquares) -> float:
    """Σ(d e)² / Σ d² e² cannot exceed the rows that carry the term d, so this keeps it from fitting a few outliers."""
    return min(_SANDWICH, fit.rows / _ROWS_PER_SANDWICH)


class Trial(NamedTuple):
    """The orthonormal `directions` that some terms add to a fit, their `deviance`, and its `degrees` of freedom.

    Under uneven noise the deviance is Σ λ χ², where λ are the eigenvalues of the directions' sandwich variance, in
    units of the modelled one. `excess` is their mean, and `unevenness` their mean square over its square. Both are
    large where the deviance comes from a few outliers or rare events.
    """

    directions: Floats
    deviance: float
    degrees: int
    excess: float = 1.0
    unevenness: float = 1.0

    @classmethod
    def of(cls, fit: LeastSquares, terms: Floats) -> "Trial":
        """Terms that would leave too few rows count as none."""
        directions = fit.beyond(terms)
        width = directions.shape[1]
        if not width or fit.freedom - width < fit.reserve:
            return cls(directions[:, :0], 0.0, 0)
        deviance = fit.exact_deviance(np.square(directions.T @ fit.residual).sum(), width)
        variances = np.einsum("ij,ij->i", fit.residual, fit.residual) * fit.rows / max(fit.squares, 1e-300)
        scaled = directions * np.sqrt(variances)[:, None]
        own = np.einsum("ij,ij->i", scaled, scaled)
        # A row's e⁴ stands for three times its variance squared.
        squares = np.square(scaled.T @ scaled).sum() - 2 / 3 * own @ own
        unevenness = width * squares / max(own.sum() ** 2, 1e-300)
        return cls(directions, deviance, width * fit.outcome.shape[1], max(own.sum() / width, 1), max(unevenness, 1))

    def worth(self, penalty: float = _AIC) -> float:
        return self.deviance - penalty * self.degrees

    def robust_evidence(self, more: float = 0.0, more_degrees: int = 0) -> float:
        """By Satterthwaite's approximation, with `more` deviance from other terms."""
        deviance, degrees = self.deviance / self.excess / self.unevenness, self.degrees / self.unevenness
        return float(evidence(deviance + more, degrees + more_degrees))

    def passes(self, bar: float, *, robust: bool = True) -> bool:
        strength = self.robust_evidence() if robust else evidence(self.deviance, self.degrees)
        return bool(self.degrees and strength > bar)


def best_resolution(
    fit: LeastSquares,
    build: Callable[[int], Floats],
    ladder: Sequence[int],
    least: int,
    bar: float,
    *,
    penalty: float = _AIC,
    new: bool = True,
) -> tuple[int, float]:
    """The resolution that the AIC prefers for the terms of `build`, and by how much: 0 unless some one passes `bar`.

    Of a curve that is weak but fine, the AIC may prefer to leave most out. So a finer resolution wins if its test is
    the most significant. The `ladder` is climbed up to `least`, and from there while either improves.

    A curve that is not `new` has passed its test, and goes by the AIC alone, be it for a few rows in its tail.
    """
    best, worth, clearest, passed = 0, 0.0, bar, False
    for resolution in ladder:
        trial = Trial.of(fit, build(resolution))
        passed |= trial.passes(bar, robust=new)
        gain = trial.worth(penalty)
        strength = float(evidence(trial.deviance, trial.degrees)) * new
        if gain > worth + 1e-6 or strength > clearest + 1e-6:
            best, worth, clearest = resolution, max(worth, gain, min(strength - bar, _AIC)), max(clearest, strength)
        elif resolution >= least:
            break
    return best, worth * passed


def thin_plate(fit: LeastSquares, factors: Floats, bar: float) -> Floats:
    """A spline in a few `factors` (n, m), or no terms if none passes `bar`."""
    surface, ladder = Surface(factors), [knots for knots in _KNOTS if knots <= fit.freedom - fit.reserve]
    knots, worth = best_resolution(fit, surface.spline, ladder, _KNOTS_TRIED, bar, penalty=_SURFACE_AIC)
    return surface.spline(min(2 * knots, fit.freedom - fit.reserve)) if worth else factors[:, :0]


class _Cuts:
    """All the steps of a `curve`, times a multiplier (n, 1), as terms for a fit. They are never formed."""

    def __init__(self, curve: Curve, fit: LeastSquares, multiplier: Floats) -> None:
        self._curve = curve
        self._weighted = (fit.roots * multiplier)[:, 0]
        self._left = curve.sums_above(self._weighted**2)
        self._negligible = 1e-8 * self._left.max()
        self.adjust(fit.basis)

    def adjust(self, directions: Floats) -> None:
        """Allow for orthonormal `directions` (n, r) that have joined the fit."""
        self._left = self._left - self._squared_products(directions)

    def explained(self, fit: LeastSquares) -> Floats:
        """The squares that each step would explain."""
        return self._squared_products(fit.residual) / np.where(self._left > self._negligible, self._left, np.inf)

    def _squared_products(self, columns: Floats) -> Floats:
        total, step = np.zeros(len(self._left)), max(1, _CELLS_AT_ONCE // len(columns))
        for start in range(0, columns.shape[1], step):
            sums = self._curve.sums_above(self._weighted * columns.T[start : start + step])
            total += np.einsum("ji,ji->i", sums, sums)
        return total


def staircase(fit: LeastSquares, curve: Curve, multiplier: Floats, bar: float) -> tuple[Floats, float]:
    """Steps (n, s) chosen in turn among all cuts, and their deviance less their cost: 0 unless it passes `bar`."""
    steps = _Cuts(curve, fit, multiplier)
    cost = _AIC * fit.outcome.shape[1] + np.log(len(curve.distinct))
    cuts, worths = list[int](), [0.0]
    while len(cuts) - np.argmax(worths) < _PATIENCE and fit.freedom > fit.reserve and not fit.exact:
        deviances = fit.deviance(steps.explained(fit), 1)
        cut = int(deviances.round(5).argmax())
        direction = fit.beyond(multiplier * (curve.level > cut)[:, None])
        if not fit.sandwich_score(direction) > least_sandwich_score(fit):
            break
        cuts.append(cut)
        worths.append(worths[-1] + deviances[cut] - cost)
        steps.adjust(direction)
        fit = fit.along(direction)
    count = int(np.argmax(worths))
    return multiplier * (curve.level[:, None] > cuts[:count]), worths[count] * (worths[count] > 2 * bar)


def corner(fit: LeastSquares, curves: Sequence[Curve]) -> Floats:
    """(n, 3): a step in each of two columns, and their product. Each cut is chosen in turn for the other."""
    steps = [(curve.level > np.median(curve.level) - 0.5)[:, None].astype(float) for curve in curves]
    for turn in (0, 1, 0, 1):
        curve, other = curves[turn], steps[1 - turn]
        wider = fit.adding(other)
        # A cut may change the outcome on either side of the other one.
        explained = _Cuts(curve, wider, other).explained(wider) + _Cuts(curve, wider, 1 - other).explained(wider)
        steps[turn] = (curve.level > (explained / fit.squares).round(7).argmax())[:, None].astype(float)
    return np.hstack([*steps, steps[0] * steps[1]])

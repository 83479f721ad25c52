"""Trying a block of terms in a fit, and choosing the resolution of a spline."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.least_squares import LeastSquares, evidence

PIECES = (0, 1, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300)
"""The resolutions of a spline. One step divides the squared error of a smooth curve by about 25."""

# The AIC's penalty on a degree of freedom.
_AIC = 2.5
_ROWS_PER_SANDWICH = 16


def least_sandwich_score(fit: LeastSquares, penalty: Floats | float) -> float:
    """Σ(d e)² / Σ d² e² cannot exceed the rows that carry the term d, so this keeps it from fitting a few outliers."""
    return float(min(np.min(penalty) / 2, fit.rows / _ROWS_PER_SANDWICH))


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

    @property
    def robust_deviance(self) -> float:
        return self.deviance / self.excess

    def passes(self, bar: float, *, robust: bool = True) -> bool:
        """Whether -log p exceeds `bar`: if `robust`, by Satterthwaite's approximation."""
        scale = self.unevenness if robust else 1.0
        strength = evidence((self.robust_deviance if robust else self.deviance) / scale, self.degrees / scale)
        return bool(self.degrees and strength > bar)


def best_resolution(
    fit: LeastSquares,
    build: Callable[[int], Floats],
    ladder: Sequence[int],
    least: int,
    bar: float,
    *,
    new: bool = True,
) -> int | None:
    """The resolution that the AIC prefers for the terms of `build`, or None unless some one passes `bar`.

    Of a curve that is weak but fine, the AIC may prefer to leave most out. So a finer resolution wins if its test is
    the most significant. The `ladder` is climbed up to `least`, and from there while either improves.

    A curve that is not `new` has passed its test, and goes by the AIC alone, be it for a few rows in its tail.
    """
    best = 0
    worth = 0.0
    clearest = bar
    passed = False
    for resolution in ladder:
        trial = Trial.of(fit, build(resolution))
        passed |= trial.passes(bar, robust=new)
        gain = trial.robust_deviance - _AIC * trial.degrees
        strength = float(evidence(trial.robust_deviance, trial.degrees)) * new
        if gain > worth + 1e-6 or strength > clearest + 1e-6:
            best = resolution
            worth = max(worth, gain, min(strength - bar, _AIC))
            clearest = max(clearest, strength)
        elif resolution >= least:
            break
    return best if passed and worth > 0 else None

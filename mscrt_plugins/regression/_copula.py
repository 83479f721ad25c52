"""Uniform numbers that depend on each other as the response's errors do: a Gaussian copula."""

from collections.abc import Callable

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter
from mscrt_plugins._fitting.covariance import Covariance, fit_covariance
from mscrt_plugins._fitting.scaling import standardized

# The errors' correlations are found in so many steps, each from some simulated responses and of this gain.
_STEPS = 4
_RESPONSES = 4
_GAIN = 1.5
# They are raised to no more than this.
_MOST_CORRELATION = 0.95
# So many draws measure the variance of the shared effects.
_DRAWS = 64
_NEAREST_END = 1e-12


@frozen(eq=False)
class Independent:
    rows: int
    words: str = ""

    def uniforms(self, rng: Generator) -> Floats:
        return rng.random(self.rows).clip(_NEAREST_END)


@frozen(eq=False)
class Dependent:
    """Φ(u), for the standard scores u of √shared effects + √(1 - shared) noise.

    The effects are those of the `covariance`, over the root of their variance `between`. In a series, the noise has
    the autocorrelation `serial`.
    """

    structure: Structure
    covariance: Covariance
    between: float
    shared: float
    serial: float

    @classmethod
    def of(cls, structure: Structure, residuals: Floats, rng: Generator) -> "Dependent":
        """With the correlations of the `residuals` (k, n)."""
        covariance = fit_covariance(structure, residuals, residuals[:0])
        serial = covariance.filter.correlation if covariance.filter else 0.0
        # A single series' own level is the intercept.
        between = 0.0 if structure.kind == "time" else float(np.square(covariance.draw_effects(_DRAWS, rng)).mean())
        return cls(structure, covariance, between, between / (between + 1 / (1 - serial**2)), serial)

    @property
    def words(self) -> str:
        parts = [f"share {self.shared:.0%} of their variance between related rows"] * (self.structure.kind != "time")
        parts += [f"have an autocorrelation of {self.serial:.2f}"] * (self.structure.time is not None)
        return f"; the errors {', and '.join(parts)}"

    def uniforms(self, rng: Generator) -> Floats:
        from scipy.special import ndtr

        errors = rng.standard_normal(len(self.structure.clusters))
        if self.structure.time is not None:
            errors = Filter.of(self.structure, self.serial).undo(errors) * np.sqrt(1 - self.serial**2)
        if self.between:
            effects = self.covariance.draw_effects(1, rng)[0] / np.sqrt(self.between)
            errors = np.sqrt(self.shared) * effects + np.sqrt(1 - self.shared) * errors
        return ndtr(standardized(errors)).clip(_NEAREST_END, 1 - _NEAREST_END)

    def matched(self, residual_of: Callable[[Floats], Floats], rng: Generator) -> "Dependent":
        """The copula whose responses' residuals have the correlations that this one has.

        A class or an event tells only part of the error behind it, so residuals correlate less than errors do. This
        is indirect inference (Gouriéroux, Monfort and Renault 1993), with `residual_of` some uniforms' response.
        """
        found = self
        for _ in range(_STEPS):
            residuals = np.array([residual_of(found.uniforms(rng)) for _ in range(_RESPONSES)])
            seen = Dependent.of(self.structure, residuals, rng)
            shared = np.clip(found.shared + _GAIN * (self.shared - seen.shared), 0, max(self.shared, _MOST_CORRELATION))
            most = max(abs(self.serial), _MOST_CORRELATION)
            serial = np.clip(found.serial + _GAIN * (self.serial - seen.serial), -most, most)
            found = evolve(self, shared=float(shared), serial=float(serial))
        return found

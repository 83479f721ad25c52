"""Uniform numbers that depend on each other as the response's errors do: a Gaussian copula."""

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter
from mscrt_plugins._fitting.covariance import Covariance, fit_covariance
from mscrt_plugins._fitting.scaling import standardized

# A correlation is raised for its attenuation to no more than this.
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
    """Φ(u) for the standard scores u of `scale` times the `covariance`'s effects, plus noise through the `filter`."""

    covariance: Covariance
    scale: float
    filter: Filter | None
    words: str

    def uniforms(self, rng: Generator) -> Floats:
        from scipy.special import ndtr

        effects = self.covariance.draw_effects(1, rng)[0]
        noise = rng.standard_normal(len(effects))
        if self.filter:
            noise = self.filter.undo(noise) * np.sqrt(1 - self.filter.correlation**2)
        return ndtr(standardized(self.scale * effects + noise)).clip(_NEAREST_END, 1 - _NEAREST_END)


Copula = Independent | Dependent


def fit_copula(residual: Floats, reliability: float, structure: Structure | None, rng: Generator) -> Copula:
    """From the `residual` (n,), which holds the share `reliability` of the variance of the error behind it.

    A class or an event tells only part of that error, so to first order two rows' residuals have the errors'
    correlation times the reliability (Spearman 1904).
    """
    if structure is None or not reliability or not np.ptp(residual):
        return Independent(len(residual))
    covariance = fit_covariance(structure, residual[None], np.empty((0, len(residual))))
    serial = covariance.filter.correlation if covariance.filter else 0.0
    # A series' own level is the intercept.
    between = 0.0 if structure.kind == "time" else float(np.square(covariance.draw_effects(_DRAWS, rng)).mean())
    seen = between / (between + 1 / (1 - serial**2))
    shared = _raised(seen, 1 / reliability)
    serial = _raised(serial, (1 - seen) / (1 - shared) / reliability)
    parts = [f"share {shared:.0%} of their variance between related rows"] * (structure.kind != "time")
    parts += [f"have an autocorrelation of {serial:.2f}"] * bool(covariance.filter)
    scale = np.sqrt(shared / (1 - shared) / between) if between else 0.0
    first = covariance.filter and Filter.of(structure, serial)
    return Dependent(covariance, float(scale), first, f"; the errors {', and '.join(parts)}")


def _raised(correlation: float, factor: float) -> float:
    most = max(abs(correlation), _MOST_CORRELATION)
    return float(np.clip(correlation * max(factor, 1), -most, most))

"""The law of one column given its link, with parameters that are drawn from their posterior.

`draw` takes a design (n, d) whose columns are nearly orthogonal with mean square 1, the intercept first, and returns
coefficients (d, outputs). `log_density` maps links (r, K, outputs) of the `rows` and outcomes (r, 1) or (1, K) to
(r, K), up to a constant for each row. `working` is that of the last draw.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.likelihoods import (
    LINK_REACH,
    Likelihood,
    Logistic,
    NegativeBinomial,
    ProportionalOdds,
    likelihood_of,
)
from mscrt_plugins._fitting.solver import Estimate, maximize

# The prior precisions of the intercept and of a standardized coefficient. They only keep a rare outcome's fit finite.
_FREE = 0.02
_RIDGE = 0.25
# A fit ends within this many squared standard errors of its maximum.
_TOLERANCE = 0.05
# The variance, in standard units, of a column that others determine.
_LEAST_VARIANCE = 1e-12
# A row counts in a search with at least this share of the mean weight, or one surprise would be a term to itself.
_LEAST_WEIGHT = 0.1


class Working(NamedTuple):
    """An `outcome` (n, outputs) and `weights` (n,), whose least squares take one more of Newton's steps."""

    outcome: Floats
    weights: Floats

    @classmethod
    def of(cls, fits: list[Estimate], design: Floats) -> "Working":
        weights = np.mean([fit.variances for fit in fits], axis=0)
        weights = np.maximum(weights, _LEAST_WEIGHT * weights.mean() + 1e-12)
        return cls(np.column_stack([design @ fit.coefficients + fit.scores / weights for fit in fits]), weights)


class Law(Protocol):
    working: Working

    def draw(self, design: Floats, outcome: Floats, start: Floats | None, rng: Generator) -> Floats: ...

    def log_density(self, link: Floats, outcome: Floats, rows: Ints) -> Floats: ...


class Normal:
    """σ² = RSS / χ²(n - d), and β ~ N(β̂, σ² (XᵀX)⁻¹)."""

    variance: float
    working: Working

    def draw(self, design: Floats, outcome: Floats, start: Floats | None, rng: Generator) -> Floats:
        rows, width = design.shape
        root = np.linalg.inv(np.linalg.cholesky(design.T @ design + 1e-9 * rows * np.eye(width)))
        projection = root @ (outcome @ design)
        errors = outcome - design @ (projection @ root)
        self.working = Working(outcome[:, None], np.ones(rows))
        self.variance = max(float(errors @ errors) / rng.chisquare(max(rows - width, 1)), _LEAST_VARIANCE)
        return ((projection + np.sqrt(self.variance) * rng.standard_normal(width)) @ root)[:, None]

    def log_density(self, link: Floats, outcome: Floats, rows: Ints) -> Floats:
        return np.square(outcome - link[..., 0]) / (-2 * self.variance)


class Grades:
    """Proportional odds for the ascending values `support`, which with two of them is logistic regression."""

    working: Working

    def __init__(self, support: Floats) -> None:
        self._support = support

    def draw(self, design: Floats, outcome: Floats, start: Floats | None, rng: Generator) -> Floats:
        codes = np.searchsorted(self._support, outcome).astype(float)
        likelihood = Logistic(codes) if len(self._support) == 2 else ProportionalOdds(codes)
        fit, drawn = _posterior(likelihood, design, None if start is None else start[:, 0], rng)
        cuts = likelihood.thresholds(design @ drawn) if isinstance(likelihood, ProportionalOdds) else [0.0]
        self._edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        self.working = Working.of([fit], design)
        return drawn[:, None]

    def log_density(self, link: Floats, outcome: Floats, rows: Ints) -> Floats:
        """P(Y = y) = P(Y ≥ y) P(Y ≤ y) (1 - exp(θ_{y-1} - θ_y))."""
        codes = np.searchsorted(self._support, outcome)
        link = link[..., 0].clip(-LINK_REACH, LINK_REACH)
        low = self._edges[codes]
        high = self._edges[codes + 1]
        return np.log(-np.expm1(low - high) / ((1 + np.exp(low - link)) * (1 + np.exp(link - high))))


class Classes:
    """Multinomial regression, drawn class by class: given the others, each is logistic (Holmes and Held 2006)."""

    working: Working

    def __init__(self, count: int) -> None:
        self._count = count

    def draw(self, design: Floats, outcome: Floats, start: Floats | None, rng: Generator) -> Floats:
        drawn = np.zeros((design.shape[1], self._count)) if start is None else start.copy()
        odds = np.exp((design @ drawn).clip(-LINK_REACH, LINK_REACH))
        fits = []
        for code in range(self._count):
            odds[:, code] = 0
            likelihood = Logistic((outcome == code).astype(float))
            fit, drawn[:, code] = _posterior(likelihood, design, drawn[:, code], rng, -np.log(odds.sum(axis=1)))
            odds[:, code] = np.exp((design @ drawn[:, code]).clip(-LINK_REACH, LINK_REACH))
            fits.append(fit)
        self.working = Working.of(fits, design)
        return drawn

    def log_density(self, link: Floats, outcome: Floats, rows: Ints) -> Floats:
        link = link.clip(-LINK_REACH, LINK_REACH)
        own = np.take_along_axis(link, outcome.astype(np.intp)[..., None], axis=2)[..., 0]
        return own - np.log(np.exp(link).sum(axis=2))


class Events:
    """The response's own negative binomial or Cox regression, with any exposure or late entry.

    A row with y events, of which it expects μ = H exp η, has ℓ = y η - μ, or y η - (y + 1/α) log(1 + α μ) under a
    dispersion α. H is its exposure, or the baseline hazard over its time at risk (Bartlett et al. 2015).
    """

    working: Working

    def __init__(self, response: Response) -> None:
        self._likelihood = likelihood_of(response)
        self._events = response.values if response.event is None else response.event

    def draw(self, design: Floats, outcome: Floats, start: Floats | None, rng: Generator) -> Floats:
        fit, drawn = _posterior(self._likelihood, design, None if start is None else start[:, 0], rng)
        self._likelihood = likelihood = fit.likelihood
        link = (design @ drawn).clip(-LINK_REACH, LINK_REACH)
        if isinstance(likelihood, NegativeBinomial):
            expected = likelihood.mean(link)
            self._dispersion = likelihood.dispersion
        else:
            expected = likelihood.derivatives(link).variances
            self._dispersion = 0.0
        self._baseline = expected * np.exp(-link)
        self.working = Working.of([fit], design)
        return drawn[:, None]

    def log_density(self, link: Floats, outcome: Floats, rows: Ints) -> Floats:
        link = link[..., 0].clip(-LINK_REACH, LINK_REACH)
        events = self._events[rows, None]
        expected = self._baseline[rows, None] * np.exp(link)
        if not self._dispersion:
            return events * link - expected
        return events * link - (events + 1 / self._dispersion) * np.log1p(self._dispersion * expected)


def _posterior(
    likelihood: Likelihood, design: Floats, start: Floats | None, rng: Generator, offset: Any = 0.0
) -> tuple[Estimate, Floats]:
    """The fit, and coefficients (d,) from Laplace's approximation. The intercept's prior is centred on the best one."""
    precision = np.append(_FREE, np.full(design.shape[1] - 1, _RIDGE))
    centre = np.append(likelihood.intercept, np.zeros(design.shape[1] - 1))
    fit = maximize(
        likelihood,
        design,
        offset=offset + centre[0],
        precision=precision,
        start=None if start is None else start - centre,
        tolerance=_TOLERANCE,
        overdispersed=True,
    )
    root = np.linalg.cholesky(fit.information + np.diag(precision))
    return fit, centre + fit.coefficients + np.linalg.solve(root.T, rng.standard_normal(len(centre)))

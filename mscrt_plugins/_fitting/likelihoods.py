"""The likelihoods of a response, as functions of its linear predictor η, the link.

Each takes case `weights` (n,), which count a row so many times. An offset is part of the link: see `maximize`.
"""

from typing import NamedTuple, Protocol

import numpy as np
from attrs import field, frozen

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints

LINK_REACH = 30.0
"""A log odds, rate or hazard is cut off here, far from overflow, where a term separates the outcomes."""


class Derivatives(NamedTuple):
    """The log likelihood ℓ up to a constant, its `scores` ∂ℓ/∂η (n,), and their modelled `variances` (n,)."""

    value: float
    scores: Floats
    variances: Floats


class Likelihood(Protocol):
    @property
    def intercept(self) -> float:
        """The constant link that fits best."""

    def derivatives(self, link: Floats) -> Derivatives: ...

    def information(self, design: Floats, link: Floats, variances: Floats) -> Floats:
        """Fisher's information (d, d) on the coefficients of `design` (n, d)."""


@frozen(eq=False)
class IndependentRows:
    """A likelihood that is a sum over the rows, whose information is therefore Xᵀ diag(variances) X."""

    values: Floats
    weights: Floats | float = field(default=1.0, kw_only=True)

    @property
    def average(self) -> float:
        return float(np.mean(self.weights * self.values) / np.mean(self.weights))

    def information(self, design: Floats, link: Floats, variances: Floats) -> Floats:
        weighted = design * np.sqrt(variances)[:, None]
        return weighted.T @ weighted


@frozen(eq=False)
class Gaussian(IndependentRows):
    """ℓ = -Σ w (y - η)² / 2."""

    @property
    def intercept(self) -> float:
        return self.average

    def derivatives(self, link: Floats) -> Derivatives:
        errors = self.values - link
        scores = self.weights * errors
        return Derivatives(-float(scores @ errors) / 2, scores, self.weights * np.ones(len(link)))


@frozen(eq=False)
class Logistic(IndependentRows):
    """ℓ = Σ w (y η - log(1 + exp η))."""

    @property
    def intercept(self) -> float:
        return float(np.log(max(self.average, 1e-12) / max(1 - self.average, 1e-12)))

    def mean(self, link: Floats) -> Floats:
        return 1 / (1 + np.exp(-link.clip(-LINK_REACH, LINK_REACH)))

    def derivatives(self, link: Floats) -> Derivatives:
        link = link.clip(-LINK_REACH, LINK_REACH)
        odds = np.exp(link)
        total = 1 + odds
        mean = odds / total
        value = np.sum(self.weights * (self.values * link - np.log(total)))
        return Derivatives(float(value), self.weights * (self.values - mean), self.weights * mean / total)


@frozen(eq=False)
class NegativeBinomial(IndependentRows):
    """Counts of mean μ = exp η and variance μ + α μ²: ℓ = Σ w (y η - (y + 1/α) log(1 + α μ)). α = 0 is Poisson's."""

    dispersion: float = 0.0

    @property
    def intercept(self) -> float:
        return float(np.log(max(self.average, 1e-12)))

    def mean(self, link: Floats) -> Floats:
        return np.exp(link.clip(-LINK_REACH, LINK_REACH))

    def derivatives(self, link: Floats) -> Derivatives:
        link = link.clip(-LINK_REACH, LINK_REACH)
        mean = np.exp(link)
        excess = self.dispersion * mean
        cumulant = (self.values + 1 / self.dispersion) * np.log1p(excess) if self.dispersion else mean
        damping = self.weights / (1 + excess)
        value = np.sum(self.weights * (self.values * link - cumulant))
        return Derivatives(float(value), damping * (self.values - mean), damping * mean)

    def with_dispersion(self, link: Floats, fitted: int = 0) -> "NegativeBinomial":
        """Estimate α from Σ c ((y - μ)² n / (n - fitted) - μ - α μ²) = 0, after `fitted` coefficients.

        With c = w / (μ + mean μ)², a few large means do not decide it.
        """
        mean = self.mean(link)
        shares = self.weights / np.square(mean + mean.mean())
        squares = np.square(self.values - mean) * len(mean) / max(len(mean) - fitted, 1)
        dispersion = shares @ (squares - mean) / (shares @ np.square(mean))
        return NegativeBinomial(self.values, max(float(dispersion), 0.0), weights=self.weights)


@frozen(eq=False)
class GroupedHazard(IndependentRows):
    """Whether each row fails within one period: P = 1 - exp(-exp η), the complementary log-log link.

    With a row for each period that is entered and an intercept for each period, it is the likelihood of proportional
    hazards for times that were recorded coarsely (Prentice and Gloeckler 1978).
    """

    @property
    def intercept(self) -> float:
        return float(np.log(-np.log1p(-np.clip(self.average, 1e-12, 1 - 1e-12))))

    def derivatives(self, link: Floats) -> Derivatives:
        hazard = np.exp(link.clip(-LINK_REACH, np.log(LINK_REACH)))
        chance = -np.expm1(-hazard)
        value = np.sum(self.weights * np.where(self.values > 0, np.log(chance), -hazard))
        slope = self.weights * hazard / chance
        return Derivatives(float(value), slope * (self.values - chance), slope * hazard * (1 - chance))


class Cox:
    """The partial likelihood, with Efron's (1977) rule for ties.

    The j-th of the d events at one time, j = 0 ... d - 1, has the denominator Σ w exp η over the rows at risk, less
    j / d of that sum over the d rows. The scores are the martingale residuals, and the variances each row's expected
    number of events. statsmodels' PHReg takes no weights, and loops over the times in Python.
    """

    intercept = 0.0

    def __init__(self, times: Floats, events: Floats, *, weights: Floats | float = 1.0) -> None:
        self.events = events
        self.weights = weights * np.ones(len(times))
        self.times, self._position = np.unique(times, return_inverse=True)
        # The rest has one entry for each event: its time's position, its j / d, and the mean weight of the d.
        self._when: Ints = np.sort(self._position[events > 0])
        tied = np.bincount(self._when)[self._when]
        self._gone = (np.arange(len(tied)) - np.searchsorted(self._when, self._when)) / tied
        self._counts = np.bincount(self._position, self.weights * events)[self._when] / tied

    def derivatives(self, link: Floats) -> Derivatives:
        link = link.clip(-LINK_REACH, LINK_REACH)
        risks = self.weights * np.exp(link)
        totals = self._at_risk(risks)
        jumps = self._counts / totals
        missed = np.bincount(self._when, jumps * self._gone, len(self.times))
        expected = risks * (self._accumulated(jumps)[self._position] - self.events * missed[self._position])
        seen = self.weights * self.events
        return Derivatives(float(seen @ link - self._counts @ np.log(totals)), seen - expected, expected)

    def information(self, design: Floats, link: Floats, variances: Floats) -> Floats:
        risks = self.weights * np.exp(link.clip(-LINK_REACH, LINK_REACH))
        means = np.array([self._at_risk(risks * column) for column in design.T])
        means = means.reshape(design.shape[1], len(self._when)) / self._at_risk(risks)
        return (design.T * variances) @ design - (means * self._counts) @ means.T

    def cumulative_hazard(self, link: Floats) -> Floats:
        """The baseline hazard up to each of the distinct `times`."""
        risks = self.weights * np.exp(link.clip(-LINK_REACH, LINK_REACH))
        return self._accumulated(self._counts / self._at_risk(risks))

    def _accumulated(self, jumps: Floats) -> Floats:
        return np.cumsum(np.bincount(self._when, jumps, len(self.times)), dtype=float)

    def _at_risk(self, values: Floats) -> Floats:
        """For each event, the sum of `values` (n,) over its risk set."""
        lasting = np.cumsum(np.bincount(self._position, values)[::-1])[::-1]
        failing = np.bincount(self._position, values * self.events)
        return lasting[self._when] - self._gone * failing[self._when]


def likelihood_of(response: Response) -> Likelihood:
    """The likelihood of a continuous, binary, count or survival response."""
    if response.event is not None:
        return Cox(response.values, response.event)
    if response.kind == "binary":
        return Logistic(response.values)
    return NegativeBinomial(response.values) if response.kind == "count" else Gaussian(response.values)

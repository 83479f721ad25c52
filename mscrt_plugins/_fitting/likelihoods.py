"""The likelihoods of a response, as functions of its linear predictor η, the link.

Each takes case `weights` (n,), which count a row so many times. An offset is part of the link: see `maximize`.
"""

from math import prod
from typing import NamedTuple, Protocol

import numpy as np
from attrs import evolve, field, frozen

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints

LINK_REACH = 30.0
"""A log odds, rate or hazard is cut off here, far from overflow, where a term separates the outcomes."""

# Newton's method for the thresholds of grades: its most steps, the longest one, and the gain in ℓ at which it ends.
_THRESHOLD_STEPS = 40
_LONGEST_STEP = 4.0
_THRESHOLD_GAIN = 1e-10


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
    """Counts of mean μ = exposure exp η and variance μ + α μ²: ℓ = Σ w (y log μ - (y + 1/α) log(1 + α μ)).

    α = 0 is Poisson's. The link is the log rate, so the exposure needs no offset.
    """

    dispersion: float = 0.0
    exposure: Floats | float = field(default=1.0, kw_only=True)

    @property
    def intercept(self) -> float:
        return float(np.log(max(self.average, 1e-12) * np.mean(self.weights) / np.mean(self.weights * self.exposure)))

    def mean(self, link: Floats) -> Floats:
        return np.exp((link + np.log(self.exposure)).clip(-LINK_REACH, LINK_REACH))

    def derivatives(self, link: Floats) -> Derivatives:
        link = (link + np.log(self.exposure)).clip(-LINK_REACH, LINK_REACH)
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
        return evolve(self, dispersion=max(float(dispersion), 0.0))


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


class ProportionalOdds:
    """Grades 0 ... m, with P(y > k) = 1 / (1 + exp(θ_k - η)) (McCullagh 1980).

    The `thresholds` θ are profiled out, so that it is a function of the link like the others. That next to the median
    is held at 0: the link then has an intercept, and with two grades this is `Logistic`. statsmodels' OrderedModel
    takes no weights, and differentiates twice by differences.
    """

    def __init__(self, values: Floats, *, weights: Floats | float = 1.0) -> None:
        self.values = values
        self.weights = weights * np.ones(len(values))
        # A grade that no row has gets no threshold.
        self.grades, self._codes = np.unique(values, return_inverse=True)
        below = np.cumsum(np.bincount(self._codes, self.weights))
        logits = np.log(below[:-1] / (below[-1] - below[:-1]))
        self._held = int(np.abs(logits).argmin()) if len(logits) else 0
        self.intercept = -float(logits[self._held]) if len(logits) else 0.0
        self._marginal = logits + self.intercept
        self._free = np.flatnonzero(np.arange(len(logits)) != self._held)

    def thresholds(self, link: Floats) -> Floats:
        """(m,) ascending: those that fit best at this link. A row has passed those below η + a logistic error."""
        # Rows whose links differ spread the marginal logits out by about this factor.
        cuts = self._marginal * np.sqrt(1 + 3 * np.var(link) / np.pi**2)
        value, slope, curvature = self._by_thresholds(cuts, link)
        for _ in range(_THRESHOLD_STEPS):
            step = np.zeros(len(cuts))
            step[self._free] = np.linalg.solve(curvature, slope)
            if (gain := step[self._free] @ slope) < _THRESHOLD_GAIN:
                return cuts + step
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
            for share in 0.5 ** np.arange(_THRESHOLD_STEPS):
                if (np.diff(moved := cuts + share * step) > 0).all():
                    there = self._by_thresholds(moved, link)
                    if there[0] > value or gain < _THRESHOLD_GAIN**0.5:
                        break
            else:
                break
            cuts = moved
            (value, slope, curvature) = there
        return cuts

    def derivatives(self, link: Floats) -> Derivatives:
        """The score is P(Y < y) - P(Y > y), of variance (1 - Σ_k P(Y = k)³) / 3 (Li and Shepherd 2012)."""
        cuts = self.thresholds(link)
        value, below, above = self._tails(cuts, link)
        # 1 - Σ p³ = 3 Σ_k F_k (1 - F_k) (p_k + p_{k+1}), which keeps its digits where one grade is sure.
        variances = np.zeros(len(link))
        earlier = np.zeros((2, len(link)))
        for cut in (*cuts, np.inf):
            reached = 1 / (1 + _odds(link - cut))
            variances += earlier[1] * (1 - earlier[1]) * (reached - earlier[0])
            earlier = np.array([earlier[1], reached])
        return Derivatives(value, self.weights * (below - above), self.weights * variances)

    def information(self, design: Floats, link: Floats, variances: Floats) -> Floats:
        """The observed one, less what the thresholds take."""
        cuts = self.thresholds(link)
        _, below, above = self._tails(cuts, link)
        lower = self.weights * below * (1 - below)
        upper = self.weights * above * (1 - above)
        mixed = np.array([self._per_threshold(lower * column, upper * column) for column in design.T])
        mixed = mixed.reshape(design.shape[1], len(cuts))[:, self._free]
        taken = mixed @ np.linalg.solve(self._by_thresholds(cuts, link)[2], mixed.T)
        return (design.T * (lower + upper)) @ design - taken

    def _tails(self, cuts: Floats, link: Floats) -> tuple[float, Floats, Floats]:
        """ℓ, and each row's P(Y < y) and P(Y > y). P(Y = y) = P(Y ≥ y) P(Y ≤ y) (1 - exp(θ_{y-1} - θ_y))."""
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        low = _odds(edges[self._codes] - link)
        high = _odds(link - edges[self._codes + 1])
        logs = np.log(-np.expm1(-np.diff(edges)))[self._codes] - np.log1p(low) - np.log1p(high)
        return float(self.weights @ logs), low / (1 + low), high / (1 + high)

    def _by_thresholds(self, cuts: Floats, link: Floats) -> tuple[float, Floats, Floats]:
        """ℓ, with its slope and its negated Hessian in the free thresholds."""
        value, below, above = self._tails(cuts, link)
        inverse = 1 / np.expm1(np.minimum(np.diff(cuts), 10 * LINK_REACH))
        pull = np.bincount(self._codes, self.weights)[1:-1] * inverse
        gaps = np.diff(np.eye(len(cuts)), axis=0)
        slope = self._per_threshold(-self.weights * below, self.weights * above) + pull @ gaps
        own = self._per_threshold(self.weights * below * (1 - below), self.weights * above * (1 - above))
        curvature = np.diag(own + 1e-12) + (gaps.T * pull * (1 + inverse)) @ gaps
        return value, slope[self._free], curvature[np.ix_(self._free, self._free)]

    def _per_threshold(self, lower: Floats, upper: Floats) -> Floats:
        """(m,): the sum of `lower` over the rows just above each threshold, and of `upper` over those just below."""
        return np.bincount(self._codes, lower)[1:] + np.bincount(self._codes, upper)[:-1].astype(float)


def _odds(logits: Floats) -> Floats:
    """Only overflow is cut off, as the thresholds of well separated grades lie far apart."""
    return np.exp(np.minimum(logits, 10 * LINK_REACH))


class Cox:
    """The partial likelihood, with Efron's (1977) rule for ties.

    The j-th of the d events at one time, j = 0 ... d - 1, has the denominator Σ w exp η over the rows at risk, less
    j / d of that sum over the d rows. The scores are the martingale residuals, and the variances each row's expected
    number of events. With `start`, a row is at risk in (start, time] (Andersen and Gill 1982). statsmodels' PHReg takes
    no weights, and loops over the times in Python.
    """

    intercept = 0.0

    def __init__(
        self, times: Floats, events: Floats, *, start: Floats | None = None, weights: Floats | float = 1.0
    ) -> None:
        self.events = events
        self.weights = weights * np.ones(len(times))
        self.times, self._position = np.unique(times, return_inverse=True)
        # The position of the first time at which each row is at risk.
        self._entry = None if start is None else np.searchsorted(self.times, start, side="right")
        # The rest has one entry for each event: its time's position, its j / d, and the mean weight of the d.
        self._when: Ints = np.sort(self._position[events > 0])
        tied = np.bincount(self._when)[self._when]
        self._gone = (np.arange(len(tied)) - np.searchsorted(self._when, self._when)) / tied
        self._counts = np.bincount(self._position, self.weights * events)[self._when] / tied

    def derivatives(self, link: Floats) -> Derivatives:
        link = link.clip(-LINK_REACH, LINK_REACH)
        risks = self.weights * np.exp(link)
        totals = self._totals(risks)
        expected = risks * self._while_at_risk(self._counts / totals).clip(0)
        seen = self.weights * self.events
        return Derivatives(float(seen @ link - self._counts @ np.log(totals)), seen - expected, expected)

    def information(self, design: Floats, link: Floats, variances: Floats) -> Floats:
        risks = self.weights * np.exp(link.clip(-LINK_REACH, LINK_REACH))
        means = np.array([self._at_risk(risks * column) for column in design.T])
        means = means.reshape(design.shape[1], len(self._when)) / self._totals(risks)
        return (design.T * variances) @ design - (means * self._counts) @ means.T

    def cumulative_hazard(self, link: Floats) -> Floats:
        """The baseline hazard up to each of the distinct `times`, from the first entry on."""
        risks = self.weights * np.exp(link.clip(-LINK_REACH, LINK_REACH))
        return np.cumsum(self._by_time(self._when, self._counts / self._totals(risks)))

    def by_row(self, columns: Floats, link: Floats) -> tuple[Floats, Floats]:
        """Map `columns` (d, n) to ∫ (x_i - x̄(t)) dΛ_i(t) and ∫ (x_i - x̄(t)) dM_i(t), both (d, n).

        The first is the negated Hessian of ℓ in the link, times the columns. The second are the score residuals.
        """
        risks = self.weights * np.exp(link.clip(-LINK_REACH, LINK_REACH))
        totals = self._totals(risks)
        jumps = self._counts / totals
        means = self._at_risk(risks * columns) / totals
        curvature = risks * (columns * self._while_at_risk(jumps) - self._while_at_risk(jumps * means))
        at_event = self._by_time(self._when, means) / np.bincount(self._when, minlength=len(self.times)).clip(1)
        return curvature, self.weights * self.events * (columns - at_event[..., self._position]) - curvature

    def score_residuals(self, design: Floats, link: Floats) -> Floats:
        """(n, d): each row's part in the score of `design` (n, d). Their sums by subject make the sandwich."""
        return self.by_row(design.T, link)[1].T

    def _while_at_risk(self, jumps: Floats) -> Floats:
        """Map (..., events) to (..., n): their sum over the events at which a row is at risk."""
        accumulated = np.cumsum(self._by_time(self._when, jumps), axis=-1)
        found = accumulated[..., self._position]
        if self._gone.any():
            found -= self.events * self._by_time(self._when, jumps * self._gone)[..., self._position]
        return found if self._entry is None else found - accumulated[..., self._entry - 1] * (self._entry > 0)

    def _totals(self, risks: Floats) -> Floats:
        """The denominators. With late entry they are differences, which rounding must not take below the events'."""
        failing = np.bincount(self._position, risks * self.events)[self._when]
        return np.maximum(self._at_risk(risks), (1 - self._gone) * failing)

    def _at_risk(self, values: Floats) -> Floats:
        """Map (..., n) to (..., events): their sum over each event's risk set."""
        leaving = self._by_time(self._position, values)
        if self._entry is not None:
            leaving -= self._by_time((self._entry - 1).clip(0), values * (self._entry > 0))
        lasting = np.cumsum(leaving[..., ::-1], axis=-1)[..., ::-1][..., self._when]
        if not self._gone.any():
            return lasting
        return lasting - self._gone * self._by_time(self._position, values * self.events)[..., self._when]

    def _by_time(self, positions: Ints, values: Floats) -> Floats:
        """Map (..., m) to their sums (..., times) at each of the `positions` (m,)."""
        shape = *values.shape[:-1], len(self.times)
        cells = positions + len(self.times) * np.arange(prod(shape[:-1]))[:, None]
        return np.bincount(cells.ravel(), values.ravel(), prod(shape)).astype(float, copy=False).reshape(shape)


def event_count(likelihood: Likelihood, rows: int) -> int:
    """The rows that bound how many terms can be fitted: those with an event, or outside the commonest class."""
    if isinstance(likelihood, Logistic | ProportionalOdds):
        return rows - int(np.unique(likelihood.values, return_counts=True)[1].max())
    if isinstance(likelihood, NegativeBinomial | Cox):
        return int(np.count_nonzero(likelihood.events if isinstance(likelihood, Cox) else likelihood.values))
    return rows


def likelihood_of(response: Response, weights: Floats | float = 1.0) -> Likelihood:
    """The likelihood of a continuous, binary, ordinal, count or survival response, with its exposure or its start."""
    if response.event is not None:
        return Cox(response.values, response.event, start=response.start, weights=weights)
    if response.kind == "count":
        exposure = 1.0 if response.exposure is None else response.exposure
        return NegativeBinomial(response.values, exposure=exposure, weights=weights)
    if response.kind == "ordinal":
        return ProportionalOdds(response.values, weights=weights)
    return (Logistic if response.kind == "binary" else Gaussian)(response.values, weights=weights)

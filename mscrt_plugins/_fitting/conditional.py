"""Likelihoods that condition on what each cluster has as a whole, so that no trait of a cluster can confound.

A free intercept for each cluster would square an odds ratio in matched pairs. These have no intercepts to fit.
"""

import numpy as np
from attrs import frozen

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.likelihoods import LINK_REACH, Cox, Derivatives, Likelihood
from mscrt_plugins._fitting.within import Groups

# With 2 × 12 + 1 nodes and a period of 8 standard deviations, the trapezoid rule errs by less than 1e-9.
_NODES = 12
_PERIOD = 8.0
# The intercepts only keep the integral well scaled, so a cluster's expected events need not be met closely.
_STEPS = 40
_LONGEST_STEP = 2.0
_CLOSE = 0.05
# Log hazards of one cluster differ by more than this only where a term separates its rows.
_WIDEST_GAP = 18.0


def conditional_likelihood(response: Response, labels: Ints) -> Likelihood:
    """For clusters whose `labels` (n,) ascend."""
    if response.event is not None:
        return StratifiedCox(response, labels)
    if response.kind in ("binary", "ordinal"):
        return ConditionalLogistic(response.values, labels)
    if response.kind == "count":
        exposure = np.ones(len(labels)) if response.exposure is None else response.exposure
        return ConditionalPoisson(response.values, Groups.of(labels), np.log(exposure))
    return ConditionalGaussian(response.values, Groups.of(labels))


class StratifiedCox(Cox):
    """Cox's, where a risk set holds the rows of one cluster: each is given a stretch of time of its own."""

    def __init__(self, response: Response, labels: Ints) -> None:
        assert response.event is not None
        start = np.full(len(labels), -np.inf) if response.start is None else response.start
        times, ranks = np.unique(np.concatenate([start, response.values]), return_inverse=True)
        entries, exits = ranks.reshape(2, -1) + labels * float(len(times))
        super().__init__(exits, response.event, start=entries)
        self._groups = Groups.of(labels)

    def derivatives(self, link: Floats) -> Derivatives:
        return super().derivatives(self._levelled(link))

    def information(self, design: Floats, link: Floats, variances: Floats) -> Floats:
        return super().information(design, self._levelled(link), variances)

    def score_residuals(self, design: Floats, link: Floats) -> Floats:
        return super().score_residuals(design, self._levelled(link))

    def _levelled(self, link: Floats) -> Floats:
        """The sums over risk sets run through all clusters, so that one's huge terms would swamp the others'."""
        highest = np.maximum.reduceat(link, self._groups.starts)
        return np.asarray(link - self._groups.repeated(highest)).clip(-_WIDEST_GAP)


def _centred_information(design: Floats, groups: Groups, variances: Floats) -> Floats:
    centred = groups.centred(design.T, variances)
    return np.asarray((centred * variances) @ centred.T)


@frozen(eq=False)
class ConditionalGaussian:
    """ℓ = -Σ (e - ē)² / 2, with e = y - η and ē its cluster's mean."""

    values: Floats
    groups: Groups
    intercept: float = 0.0

    def derivatives(self, link: Floats) -> Derivatives:
        ones = np.ones(len(link))
        errors = self.groups.centred(self.values - link, ones)
        return Derivatives(-float(errors @ errors) / 2, errors, ones)

    def information(self, design: Floats, link: Floats, variances: Floats) -> Floats:
        return _centred_information(design, self.groups, variances)


@frozen(eq=False)
class ConditionalPoisson:
    """Given its total, a cluster's counts are multinomial, with chances in proportion to exp(η + `offset`)."""

    values: Floats
    groups: Groups
    offset: Floats
    intercept: float = 0.0

    def derivatives(self, link: Floats) -> Derivatives:
        groups = self.groups
        logs = groups.centred(link + self.offset, np.ones(len(link))).clip(-LINK_REACH, LINK_REACH)
        logs -= groups.repeated(np.log(groups.sums(np.exp(logs))))
        means = groups.repeated(groups.sums(self.values)) * np.exp(logs)
        return Derivatives(float(self.values @ logs), self.values - means, means)

    def information(self, design: Floats, link: Floats, variances: Floats) -> Floats:
        return _centred_information(design, self.groups, variances)


class ConditionalLogistic:
    """The chance that these rows have the events, given the number k of events in their cluster.

    With p = expit(η + a), for any a, it is Π p^y (1 - p)^(1 - y) / P(k). The sum over all sets of k rows is the
    integral P(k) = ∫ exp(-ikt) Π (1 - p + p exp(it)) dt / 2π. Where a makes Σ p near k, a few nodes give it for
    a cluster of any size. statsmodels' ConditionalLogit recurses in Python over each cluster's rows and events.

    Ordered grades are cut in two at each grade in turn, and the likelihoods multiplied (Baetschmann, Staub and
    Winkelmann 2015). The cuts depend on each other, which only a sandwich variance sees.
    """

    intercept = 0.0

    def __init__(self, codes: Floats, labels: Ints) -> None:
        cuts = np.unique(codes)[:-1]
        above = (codes > cuts[:, None]).ravel().astype(float)
        sets = (labels + (labels[-1] + 1) * np.arange(len(cuts))[:, None]).ravel()
        events = np.bincount(sets, above)
        mixed = ((events > 0) & (events < np.bincount(sets)))[sets]
        self._rows = np.flatnonzero(mixed) % len(codes)
        self._events = above[mixed]
        self._sets = Groups.of(sets[mixed])

    def derivatives(self, link: Floats) -> Derivatives:
        if not len(self._rows):
            return Derivatives(0.0, np.zeros(len(link)), np.zeros(len(link)))
        value, weights, tilted = self._integrand(link)
        chances = (self._sets.repeated(weights) * tilted).real.sum(axis=0).clip(0, 1)
        parts = self._events - chances, chances * (1 - chances)
        return Derivatives(value, *(np.bincount(self._rows, each, len(link)).astype(float) for each in parts))

    def information(self, design: Floats, link: Floats, variances: Floats) -> Floats:
        """Var(Σ y x | k) = Σ_t w_t (m_t m_tᵀ + Σ q_t (1 - q_t) x xᵀ), where m_t = Σ (q_t - E y) x."""
        if not len(self._rows):
            return np.zeros((design.shape[1], design.shape[1]))
        _, weights, tilted = self._integrand(link)
        terms = self._sets.centred(design[self._rows].T, np.ones(len(self._rows)))
        weighted = self._sets.repeated(weights) * tilted
        chances = weighted.real.sum(axis=0)
        information = (terms * (weighted * (1 - tilted)).real.sum(axis=0)) @ terms.T
        for weight, each in zip(weights, tilted, strict=True):
            sums = self._sets.sums(terms * (each - chances))
            information += ((sums * weight) @ sums.T).real
        return np.asarray(information)

    def _integrand(self, link: Floats) -> tuple[float, Floats, Floats]:
        """ℓ, the complex weights w (nodes, sets), of sum 1, and q = p exp(it) / (1 - p + p exp(it)) (nodes, rows)."""
        from scipy.special import expit, log_expit

        sets = self._sets
        totals = self._sets.sums(self._events)
        logits = sets.centred(link[self._rows], np.ones(len(self._rows))).clip(-LINK_REACH, LINK_REACH)
        logits += sets.repeated(np.log(totals / (sets.sizes - totals)))
        for step in range(_STEPS + 1):
            chances = expit(logits)
            gaps = totals - sets.sums(chances)
            variances = sets.sums(chances * (1 - chances))
            if np.abs(gaps).max() < _CLOSE or step == _STEPS:
                break
            logits += sets.repeated((gaps / (variances + _CLOSE)).clip(-_LONGEST_STEP, _LONGEST_STEP))
        periods = np.maximum(2 * _NODES + 1, _PERIOD * np.sqrt(variances))
        angles = 2j * np.pi * np.arange(_NODES + 1)[:, None] / periods
        turned = chances * sets.repeated(np.exp(angles))
        factors = 1 - chances + turned
        weights = np.multiply.reduceat(factors, sets.starts, axis=1) * np.exp(-angles * totals) / periods
        # The nodes at -t are the conjugates.
        weights[1:] *= 2
        masses = weights.real.sum(axis=0).clip(1e-300)
        value = log_expit(np.where(self._events > 0, logits, -logits)).sum() - np.log(masses).sum()
        return float(value), weights / masses, turned / factors

"""How the rows hang together for one target: which are compared with each other, and which sets are independent."""

from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from numpy.random import Generator

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.components import Factor, at_assignment, cluster_terms, shared_times, time_cells
from mscrt_plugins._fitting.covariance import Covariance, absorbing
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.whitening import Whitening, fixed_levels_map, mixed_model_map, trends, unit_means_map

# A panel's times are held like clusters where each has so many rows.
_ROWS_PER_TIME = 4
# A series is cut into √n stretches, but at least so many, whose innovations are taken for independent.
_FEWEST_STRETCHES = 10
# The given columns of the row before are terms if there are so many rows for each.
_ROWS_PER_LAGGED = 20
# With less of a target's variance within clusters, an effect must be three times as large to be found there.
_LITTLE_WITHIN = 0.1
_ROUNDING = 1e-12


@frozen
class Rows:
    """Equal for all targets that vary in the same places, as a target and its copies do.

    `varying` says, for each of the structure's groupings, whether the target varies within its levels. A target that
    is `common` is the same in all clusters at each time of a panel, or in those of one outer cluster.
    With `collapsed`, only the units' means count.
    `periods` is the response where that has several start-stop rows for a subject.
    The sampling `weights` (n,) have a mean of 1. The clusters of a survey are `sampled`, and not the `structure`: a
    model of their covariance would give the rows other weights, so they count in the variance alone.
    """

    structure: Structure | None = None
    varying: tuple[bool, ...] = ()
    common: bool = False
    collapsed: bool = False
    periods: Response | None = None
    weights: Floats | None = field(default=None, eq=id)
    sampled: Structure | None = None

    @classmethod
    def of(
        cls,
        structure: Structure | None,
        target: Floats,
        response: Response | None = None,
        weights: Floats | None = None,
    ) -> "Rows":
        """For the effect of the `target` (n, t) on the `response`."""
        if structure is None:
            periods = response if response is not None and response.subjects is not None else None
            return cls(periods=periods, weights=weights)
        structure = at_assignment(structure, target)
        varying = tuple(bool(structure.varies_within(target, labels).all()) for labels in _groupings(structure))
        if weights is not None and structure.time is None and (structure.pooled or not all(varying)):
            return cls(None, varying, weights=weights, sampled=structure)
        times = shared_times(structure)
        common = times is not None and not structure.varies_within(target, times.labels).any()
        return cls(structure, varying, common, weights=weights)

    def collapse(self) -> "Rows":
        """For a fit of the target itself, which has one value in each of the `units`."""
        return evolve(self, collapsed=self.units is not None and self.sampled is None)

    def take(self, rows: Ints) -> "Rows":
        """Those of a `structure` at these ascending positions."""
        assert self.structure is not None
        structure = self.structure.take(rows)
        return evolve(self, structure=structure, weights=None if self.weights is None else self.weights[rows])

    @property
    def counts(self) -> Floats | float:
        """How much each row counts: its weight, or 1."""
        return 1.0 if self.weights is None else self.weights

    @property
    def held(self) -> tuple[Ints, ...]:
        """The groupings, as labels (n,), that have a fixed level each, so that only the rows of one are compared."""
        if self.structure is None or self.structure.pooled:
            return ()
        return tuple(labels for labels, varies in zip(_groupings(self.structure), self.varying, strict=True) if varies)

    @property
    def constant(self) -> tuple[Ints, ...]:
        """The groupings in whose levels the target is constant."""
        structure = self.structure or self.sampled
        groupings = () if structure is None else _groupings(structure)
        return tuple(labels for labels, varies in zip(groupings, self.varying, strict=True) if not varies)

    @property
    def times(self) -> Ints | None:
        """(n,): labels of the times that a panel's clusters share, if the rows of each are compared."""
        structure = self.structure
        if structure is None or structure.time is None or (self.common and not structure.factors):
            return None
        labels = time_cells(structure, *structure.factors[self.common :][:1])
        return labels if _ROWS_PER_TIME * (labels.max() + 1) <= len(labels) else None

    @property
    def levels(self) -> tuple[Ints, ...]:
        """The `held` groupings and the `times`: all that has a fixed level."""
        return self.held + (() if self.times is None else (self.times,))

    @property
    def by_level(self) -> bool:
        """Whether an estimate compares the rows net of their `levels`, with no model of their covariance.

        In a panel, such a model would turn a slope into that of first differences, which misses an effect that builds
        up. A target that all clusters share is one series, and keeps it.
        """
        if self.structure is None or not self.held or self.constant:
            return False
        return self.weights is not None if self.structure.time is None else self.times is not None or not self.common

    @property
    def units(self) -> Ints | None:
        """(n,): labels of the rows whose parts in a score must be summed before they are squared, if there are such."""
        if self.periods is not None:
            return self.periods.subjects
        groupings = self.constant if self.sampled is None else self.sampled.groupings
        return min(groupings, key=np.max) if groupings and not self.common else None

    @property
    def conditional(self) -> bool:
        """Whether one intercept for each cluster says all that the rows share, and can be conditioned away."""
        structure = self.structure
        if structure is None or structure.time is not None or not self.held or self.held[0] is not structure.clusters:
            return False
        return self.weights is None and all(_nested(structure.clusters, each) for each in structure.factors)

    @property
    def groupings(self) -> tuple[Ints, ...]:
        """Those within whose levels errors may depend on each other in any way, the coarsest first."""
        if (structure := self.structure or self.sampled) is None:
            return () if self.units is None else (self.units,)
        groupings = _groupings(structure)
        if structure.time is not None and self.times is None and not self.constant:
            groupings += (_stretches(structure.time),)
        return tuple(sorted(groupings, key=np.max))

    def terms(self, linear: Floats) -> Floats:
        """(n, d): what may confound beside the `linear` terms (n, m): trends, their lags, and their clusters' means."""
        if (structure := self.structure) is None:
            return linear[:, :0]
        parts = [trends(structure)[0].T]
        if structure.pooled or self.constant:
            parts.append(cluster_terms(structure, linear.T)[0].T)
        elif structure.time is not None and _ROWS_PER_LAGGED * linear.shape[1] <= len(linear):
            # A column's changes stand for its value in the row before.
            parts.append(structure.changes(linear))
        return np.hstack(parts)

    def least_squares(self, outcome: Floats, weights: Floats | None, terms: Floats, drivers: Floats) -> LeastSquares:
        """The generalized least squares of `outcome` (n, k) on an intercept and `terms` (n, d).

        The rows' covariance is fitted to the outcome. Each cluster may have its own slopes on the `drivers` (n, m).
        The `weights` (n,) multiply the sampling weights.
        """
        plain = LeastSquares.of(outcome, self.weights if weights is None else weights * self.counts)
        if self.structure is None and not self.collapsed:
            return plain.adding(terms)
        whitening = self._whitening(plain.roots[:, 0], plain.outcome.T, (plain.roots * terms).T, drivers.T)
        return plain.whitened(whitening).adding(np.hstack([terms, whitening.seasons.T]))

    def _whitening(self, roots: Floats, outcome: Floats, terms: Floats, drivers: Floats) -> Whitening:
        structure = self.structure
        if self.collapsed or self.common:
            return unit_means_map(structure if self.common else None, self.units, outcome, terms)
        assert structure is not None
        if structure.pooled or self.constant:
            # Slopes of its own would take from each cluster what a trait of the clusters does to them.
            return mixed_model_map(structure, outcome, terms, drivers[: 0 if self.constant else None])
        return fixed_levels_map(structure, roots, outcome, terms, drivers)

    def absorb(self, values: Floats) -> Floats:
        """Map (n, k) to its weighted residuals on the indicators of the `levels`, which are never formed."""
        roots = np.sqrt(self.counts * np.ones(len(values)))
        return (absorbing_levels(self.levels, roots)(values.T * roots) / roots).T

    def noise(self, scores: Floats, variances: Floats) -> Floats | float:
        """(n,): the modelled variance of each row's score over its `variances`, which is 1 without weights.

        A weight w multiplies a score, and so its variance by w², while the `variances` hold it once. That leaves c w,
        where c makes the total that of the squared `scores`.
        """
        if self.weights is None:
            return 1.0
        return self.weights * float(scores @ scores) / max(float(self.weights @ variances), 1e-300)

    def sum_by_unit(self, parts: Floats) -> Floats:
        """Map (..., n) to (..., units)."""
        if (units := self.units) is None:
            return parts
        from mscrt_plugins._fitting._kernels import sum_by_level

        flat = np.require(parts.reshape(-1, len(units)), float, ["C", "W"])
        return sum_by_level(flat, np.array(units), np.ones(len(units)), units.max() + 1).reshape(*parts.shape[:-1], -1)

    def folds(self, rows: int, count: int, rng: Generator) -> Ints:
        """(n,) labels below `count`, at random. Rows that depend on each other share a fold."""
        units = self.groupings[0] if self.groupings else np.arange(rows)
        return rng.permutation(units.max() + 1)[units] % count


def absorbing_levels(groupings: tuple[Ints, ...], roots: Floats) -> Covariance:
    """The map of (..., n) to its residuals on the indicators of the `groupings`, all times the `roots` of weights."""
    return absorbing([Factor.of(labels, roots) for labels in groupings])


def little_within(structure: Structure, targets: Floats) -> Any:
    """Map (t, n) to whether `evidence="auto"` should compare clusters too, as little of each varies within them."""
    if structure.evidence != "auto" or structure.pooled or structure.time is not None:
        return np.zeros(len(targets), dtype=bool)
    centred = np.nan_to_num(targets - np.nanmean(targets, axis=1, keepdims=True))
    within = centred - group_means(centred.T, structure.clusters).T
    shares = np.vecdot(within, within) / np.vecdot(centred, centred).clip(1e-300)
    # A column of independent noise would keep this share.
    usual = 1 - len(structure.sizes) / targets.shape[1]
    return (shares > _ROUNDING) & (shares < _LITTLE_WITHIN * usual)


def group_means(values: Floats, labels: Ints) -> Floats:
    """Give each row of `values` (n, k) the mean of its group."""
    from scipy.sparse import csr_array

    shares = 1 / np.bincount(labels)[labels]
    return np.asarray(csr_array((shares, (labels, np.arange(len(labels))))) @ values)[labels]


def outermost(groupings: tuple[Ints, ...]) -> list[Ints]:
    """Those that lie in no earlier one. Several are crossed."""
    return [each for j, each in enumerate(groupings) if not any(_nested(each, other) for other in groupings[:j])]


def _groupings(structure: Structure) -> tuple[Ints, ...]:
    return () if structure.kind == "time" else structure.groupings


def _nested(inner: Ints, outer: Ints) -> bool:
    holder = np.zeros(inner.max() + 1, dtype=np.intp)
    holder[inner] = outer
    return bool((holder[inner] == outer).all())


def _stretches(time: Floats) -> Ints:
    times, labels = np.unique(time, return_inverse=True)
    count = min(max(int(np.sqrt(len(times))), _FEWEST_STRETCHES), len(times))
    return labels * count // len(times)

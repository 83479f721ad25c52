"""The matrices K of the rows' covariance, each as K = Q diag(λ) Qᵀ with orthonormal Q. Rows are the last axis."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import COLLINEAR, Floats, Ints, unit_length
from mscrt_core.hookspecs import Structure

# Times are a factor of a panel unless they are more than this share of its rows, so that few rows share one.
_MOST_TIMES = 2 / 3
# The means of the given columns in a factor's levels are terms if there are so many levels for each.
_LEVELS_PER_MEAN = 4


@frozen(eq=False)
class Factor:
    """K = Z Zᵀ, where row i of Z holds its loading in the column `labels[i]`. Z is never formed.

    `unit` (n,) are the entries of Q, and the `eigenvalues` (levels,) are the levels' sums of squared loadings.
    """

    labels: Ints
    unit: Floats
    eigenvalues: Floats

    @classmethod
    def of(cls, labels: Ints, loadings: Floats | None = None) -> "Factor":
        """From (n,) labels 0, 1, ... The loadings of a random intercept are 1."""
        loadings = np.ones(len(labels)) if loadings is None else loadings
        squares = np.bincount(labels, np.square(loadings)).astype(float)
        squares[squares <= COLLINEAR**2 * squares.max()] = 0
        return cls(np.array(labels, np.intp), loadings / np.sqrt(np.where(squares, squares, np.inf))[labels], squares)

    def take(self, rows: Ints) -> "Factor":
        loadings = self.unit * np.sqrt(self.eigenvalues)[self.labels]
        return Factor.of(np.unique(self.labels[rows], return_inverse=True)[1], loadings[rows])

    def coordinates(self, values: Floats) -> Floats:
        """Map (k, n) to Qᵀ values (k, levels)."""
        from mscrt_plugins._fitting._kernels import sum_by_level

        # numba would compile anew for each other kind of array.
        return sum_by_level(np.require(values, float, ["C", "W"]), self.labels, self.unit, len(self.eigenvalues))

    def add(self, values: Floats, coordinates: Floats) -> None:
        """Add Q `coordinates` (k, levels) to the contiguous `values` (k, n), in place."""
        from mscrt_plugins._fitting._kernels import add_by_level

        add_by_level(values, self.labels, self.unit, np.ascontiguousarray(coordinates))

    @property
    def axes(self) -> Any:
        """Q (n, levels), sparse."""
        from scipy.sparse import csr_array

        rows = len(self.labels)
        return csr_array((self.unit, self.labels, np.arange(rows + 1)), (rows, len(self.eigenvalues)))


@frozen(eq=False, slots=False)
class Relatedness:
    """A kinship matrix, by its `eigenvalues` (n,) and its eigenvectors, the `axes` (n, n)."""

    eigenvalues: Floats
    axes: Floats

    @cached_property
    def single(self) -> Any:
        return self.axes.astype(np.float32)

    def coordinates(self, values: Floats) -> Floats:
        return values @ self.axes

    def add(self, values: Floats, coordinates: Floats) -> None:
        values += coordinates @ self.axes.T


@frozen(eq=False, slots=False)
class Components:
    """The `first` is the largest, and is inverted in closed form. The `others` then need their levels' products."""

    first: Factor | Relatedness
    others: tuple[Factor, ...]

    @classmethod
    def of(cls, factors: Sequence[Factor], kinship: Relatedness | None = None) -> "Components":
        ordered = sorted(factors, key=lambda each: -len(each.eigenvalues))
        return cls(kinship, tuple(ordered)) if kinship else cls(ordered[0], tuple(ordered[1:]))

    @property
    def parts(self) -> tuple[Factor | Relatedness, ...]:
        return self.first, *self.others

    @cached_property
    def _products(self) -> tuple[Any, Any]:
        """RᵀR (q, q) and QᵀR (levels, q), for the others' axes side by side, R (n, q), and the first one's, Q."""
        from scipy.sparse import hstack

        axes = hstack([each.axes for each in self.others], format="csr")
        return axes.T @ axes, (axes.T @ self.first.axes).T

    def gram(self, shares: Floats) -> Any:
        """Rᵀ (I - Q diag(shares) Qᵀ) R (q, q), which is sparse unless the first component is a kinship."""
        own, cross = self._products
        return own - cross.T @ (cross * shares[:, None])

    def crossed(self, coordinates: Floats) -> Floats:
        """Map the first one's coordinates c (k, levels) to Rᵀ Q c (k, q)."""
        return np.asarray(coordinates @ self._products[1])

    def coordinates(self, values: Floats) -> Floats:
        """Map (k, n) to Rᵀ values (k, q)."""
        return np.hstack([each.coordinates(values) for each in self.others])

    def add(self, values: Floats, coordinates: Floats) -> None:
        """Add R `coordinates` (k, q) to `values` (k, n), in place."""
        ends = np.cumsum([len(each.eigenvalues) for each in self.others])
        for each, own in zip(self.others, np.hsplit(coordinates, ends[:-1]), strict=True):
            each.add(values, own)

    def scales(self, ratios: Floats) -> Floats:
        """(q,): √(γ λ) for each level of the others, from the `ratios` γ of all `parts`."""
        return np.sqrt(np.concatenate([g * each.eigenvalues for g, each in zip(ratios[1:], self.others, strict=True)]))


def shared_times(structure: Structure) -> Factor | None:
    """The times of a panel as a factor, or None if few rows share one. Each outer cluster has times of its own.

    A row that is alone at its time gets a level too, as that time's shock would confound it.
    """
    if structure.time is None:
        return None
    labels = time_cells(structure, *structure.factors[:1])
    return Factor.of(labels) if labels.max() + 1 <= _MOST_TIMES * len(labels) else None


def time_cells(structure: Structure, outer: Ints | None = None) -> Ints:
    """(n,) labels of the rows that share their time and their level of `outer`, sorted by the latter first."""
    times = np.unique(np.asarray(structure.time), return_inverse=True)[1]
    return times if outer is None else np.unique(outer * (times.max() + 1) + times, return_inverse=True)[1]


def at_assignment(structure: Structure, target: Floats) -> Structure:
    """A nested panel, without the factors below the coarsest in which the `target` (n, t) has one value at each time.

    A law that states pass is tested on the states, however many counties repeat it. A factor whose clusters hardly
    share a time goes too.
    """
    if structure.time is None or not structure.factors:
        return structure
    choices = [evolve(structure, factors=structure.factors[k:]) for k in range(len(structure.factors) + 1)]
    shared = [(each, cells) for each in choices if (cells := shared_times(each))]
    constant = [each for each, cells in shared if not structure.varies_within(target, cells.labels).any()]
    return constant[-1] if constant else shared[0][0] if shared else structure


def cluster_terms(structure: Structure, given: Floats) -> tuple[Floats, str]:
    """What may confound a comparison between clusters: their sizes, and their means of the `given` columns (d, n)."""
    sizes = [given[:0]]
    means = [given[:0]]
    complete = True
    for labels in () if structure.by_row else structure.groupings:
        counts = np.bincount(labels)
        own = given[structure.varies_within(given.T, labels)]
        if np.ptp(counts) and len(counts) > _LEVELS_PER_MEAN:
            sizes.append(unit_length(np.log(counts))[None, labels])
        if _LEVELS_PER_MEAN * len(own) > len(counts):
            complete = False
            continue
        averages = np.reshape([np.bincount(labels, each) / counts for each in own], (-1, len(counts)))
        # The means of a balanced design differ by rounding alone.
        means.append(averages[np.ptp(averages, axis=1) > COLLINEAR * np.ptp(own, axis=1)][:, labels])
    terms = np.vstack(sizes), np.vstack(means)
    words = " and ".join(
        ["sizes"] * bool(len(terms[0])) + ["means of the given columns"] * bool(len(terms[1]) and complete)
    )
    return np.vstack(terms), f"the clusters' {words}" * bool(words)

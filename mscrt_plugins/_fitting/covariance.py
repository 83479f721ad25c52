"""One model of the rows' covariance: V = I + Σ γ_k K_k, times the variance of the noise. Rows are the last axis.

Clusters, crossed and nested factors and kinship are instances of K. A factor whose γ is infinite is absorbed: its
levels are fixed effects, and whitening is the residual of least squares on their indicators. In a series, I becomes
the correlation of an autoregression.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import InputError
from mscrt_core.arrays import COLLINEAR, Floats, Ints, span
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter, fit_filter
from mscrt_plugins._fitting.components import Components, Factor, Relatedness, shared_times
from mscrt_plugins._fitting.keeping import kept_with_argument

# The search runs over the log of γ times a row's mean eigenvalue, from a part that is not felt to one that is all.
_RANGE = (-7.0, 11.0)
_STARTS = (-2.0, 0.0, 2.0, 5.0)
# So many levels give a factor's variance to 7%, and each trial of the search takes time by their cube.
_LEVELS_FITTED = 400
MOST_LINKED = 5_000
"""The most levels, beyond those of the largest factor, that crossing may link and whose products are decomposed."""
# An eigenvalue of products of unit vectors that is smaller than this is rounding error.
_NO_AXIS = 1e-9


@frozen(eq=False, slots=False)
class Covariance:
    """`ratios` are the γ of `components.parts`, and `noise` (k,) is the variance of I in each fitted column.

    With V₁ = I + γ₁ K₁ and the other factors' scaled indicators S, V = V₁ + S Sᵀ. All that follows is a function of
    G = Sᵀ V₁⁻¹ S, by Woodbury's identity. A `filter` comes first, and the components are those of its innovations.
    """

    components: Components
    ratios: Floats
    noise: Floats | None = None
    filter: Filter | None = None

    def whiten(self, values: Floats) -> Floats:
        """Map (..., n) to W values, with Wᵀ W = V⁻¹. Rows keep their places: W = V₁^-½ (I - S f(G) Sᵀ V₁⁻¹)."""
        flat = _flat(self.filter(values) if self.filter else values)
        if self.components.others:
            self._add(flat, self._first(flat.copy(), -1), lambda g: -1 / (1 + g + np.sqrt(1 + g)))
        return self._first(flat, -0.5).reshape(values.shape)

    __call__ = remove = whiten

    def undo(self, white: Floats) -> Floats:
        """Map (..., n) to W⁻¹ white. Independent standard normal rows get the covariance V."""
        flat = self._first(_flat(white), 0.5)
        if self.components.others:
            self._add(flat, self._first(_flat(white), -0.5), lambda g: 1 / (1 + np.sqrt(1 + g)))
        return (self.filter.undo(flat) if self.filter else flat).reshape(white.shape)

    def solve(self, values: Floats) -> Floats:
        """Map (..., n) to V⁻¹ values."""
        flat = _flat(self.filter(values) if self.filter else values)
        if self.components.others:
            self._add(flat, self._first(flat.copy(), -1), lambda g: -1 / (1 + g))
        flat = self._first(flat, -1)
        return (self.filter.transposed(flat) if self.filter else flat).reshape(values.shape)

    def squares(self, values: Any) -> Floats:
        """Map (k, n) to each one's vᵀ V⁻¹ v. A kinship alone takes one product, in single precision."""
        first = self.components.first
        if isinstance(first, Factor) or self.components.others:
            return np.square(self.whiten(values)).sum(axis=1)
        return np.square(values.astype(np.float32) @ first.single) @ self._powers(-1)

    def draw_effects(self, count: int, rng: Generator) -> Floats:
        """(count, n) Gaussian draws with the covariance Σ γ_k K_k. The noise is left out, also that of a series."""
        first = self.components.first
        effects = np.zeros((count, len(first.unit if isinstance(first, Factor) else first.axes)))
        for ratio, each in zip(self.ratios, self.components.parts, strict=True):
            each.add(effects, rng.standard_normal((count, len(each.eigenvalues))) * np.sqrt(ratio * each.eigenvalues))
        return self.filter.undo(effects) if self.filter else effects

    @property
    def absorbs(self) -> bool:
        return bool(np.isinf(self.ratios[0]))

    @property
    def rank(self) -> int:
        """The degrees of freedom that whitening takes: those of the absorbed levels."""
        if not self.absorbs:
            return 0
        return int(np.count_nonzero(self.components.first.eigenvalues)) + (
            self._gram.rank if self.components.others else 0
        )

    def _powers(self, power: float) -> Floats:
        """(1 + γ₁ λ) to a `power`, for each eigenvalue λ of the first component."""
        values = self.components.first.eigenvalues
        return 1.0 * (values == 0) if self.absorbs else (1 + self.ratios[0] * values) ** power

    def _first(self, flat: Floats, power: float) -> Floats:
        """Multiply (k, n) by V₁ to a `power`, in place."""
        first = self.components.first
        first.add(flat, first.coordinates(flat) * (self._powers(power) - 1))
        return flat

    def _add(self, flat: Floats, source: Floats, function: Callable[[Floats], Floats]) -> None:
        """Add S function(G) Sᵀ source. Each function that serves absorbed factors tends to -1 / g as γ grows."""
        sums = self.components.coordinates(source) * self._scales
        effects = -self._gram.solve(sums) if self.absorbs else self._gram.apply(function, sums)
        self.components.add(flat, effects * self._scales)

    @cached_property
    def _scales(self) -> Floats:
        components = self.components
        return (
            np.ones_like(components.scales(np.ones(len(self.ratios))))
            if self.absorbs
            else components.scales(self.ratios)
        )

    @cached_property
    def _gram(self) -> "_Gram":
        return _Gram.of(self.components.gram(1 - self._powers(-1)) * self._scales[:, None] * self._scales)


def _flat(values: Floats) -> Floats:
    return np.array(values, dtype=float, order="C").reshape(-1, values.shape[-1])


@frozen(eq=False)
class _Gram:
    """A positive semi-definite `matrix` (q, q), decomposed in the blocks that its entries link.

    Nested factors give many small blocks. Where one is too large, `axes` is None, and only `solve` serves.
    """

    matrix: Any
    values: Floats
    axes: Any

    @classmethod
    def of(cls, matrix: Any) -> "_Gram":
        from scipy.sparse import csr_array, issparse
        from scipy.sparse.csgraph import connected_components

        if not issparse(matrix):
            return cls(None, *np.linalg.eigh(matrix))
        matrix = csr_array(matrix)
        labels = connected_components(abs(matrix) > _NO_AXIS**1.5, directed=False)[1]
        sizes = np.bincount(labels)
        if sizes.max() > MOST_LINKED:
            # Each block of two crossed factors has one contrast that both hold.
            return cls(matrix, 1.0 * (np.diff(np.sort(labels), prepend=-1) == 0), None)
        if len(labels) <= min(2 * sizes.max(), MOST_LINKED):
            return cls(None, *np.linalg.eigh(matrix.toarray()))
        order = np.argsort(labels, kind="stable")
        values = np.empty(len(labels))
        cells = []
        for size in np.unique(sizes):
            members = order[sizes[labels[order]] == size].reshape(-1, size)
            rows, columns = (each.ravel() for each in np.broadcast_arrays(members[:, :, None], members[:, None, :]))
            values[members], axes = np.linalg.eigh(np.asarray(matrix[rows, columns]).reshape(-1, size, size))
            cells.append((axes.ravel(), rows, columns))
        entries, rows, columns = map(np.concatenate, zip(*cells, strict=True))
        return cls(None, values, csr_array((entries, (rows, columns)), matrix.shape))

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values > _NO_AXIS))

    def apply(self, function: Callable[[Floats], Floats], vectors: Floats) -> Floats:
        """Map (k, q) to function(matrix) times them."""
        if self.axes is None:
            raise InputError(
                f"Beyond the largest factor, the others link more than {MOST_LINKED:,} levels, too many to compare "
                "clusters with each other. Test a target that varies within them all with evidence='within' "
                "(--evidence within), or merge levels."
            )
        return np.asarray((vectors @ self.axes * function(self.values.clip(0))) @ self.axes.T)

    def solve(self, vectors: Floats) -> Floats:
        """Map (k, q) in the matrix's range to solutions, by its pseudo-inverse or else by conjugate gradients."""
        from scipy.sparse.linalg import cg

        if self.axes is not None:
            return self.apply(lambda g: 1 / np.where(g > _NO_AXIS, g, np.inf), vectors)
        # A slight ridge keeps rounding error that lies outside the range from growing.
        ridged = self.matrix.copy()
        ridged.setdiag(ridged.diagonal() + _NO_AXIS)
        return np.reshape([cg(ridged, each, rtol=_NO_AXIS)[0] for each in vectors], vectors.shape)


def absorbing(factors: Sequence[Factor]) -> Covariance:
    """Its `whiten` leaves the residuals of least squares on the `factors`, and its `rank` is their freedom."""
    return Covariance(Components.of(factors), np.full(len(factors), np.inf))


@kept_with_argument
def fixed_levels(structure: Structure) -> Covariance:
    """`absorbing` every factor of the structure, with the times that a panel's rows share."""
    return absorbing(factors_of(structure, None))


@kept_with_argument
def _random_levels(structure: Structure) -> Components:
    return Components.of(factors_of(structure, None), _kinship(structure))


def factors_of(structure: Structure, first: Filter | None) -> list[Factor]:
    """Its groupings and the times that a panel's rows share, as they are after the filter `first`."""
    loadings = first(np.ones(len(structure.clusters))) if first else None
    factors = [
        Factor.of(each, loadings) for each in structure.groupings or [structure.clusters] * (not structure.kinship)
    ]
    if shared := shared_times(structure):
        factors.append(Factor.of(shared.labels, first.scale) if first else shared)
    return factors


def fit_covariance(structure: Structure, values: Floats, regressors: Floats) -> Covariance:
    """Fit one set of ratios to the columns `values` (k, n), beyond an intercept and the `regressors` (d, n).

    They maximize the restricted likelihood (Patterson and Thompson 1971), in which each column has its own scale.
    """
    basis = span(regressors.T).T
    residuals = values - values @ basis.T @ basis
    lengths = np.linalg.norm(residuals, axis=1)
    moving = lengths > COLLINEAR * np.linalg.norm(values - values.mean(axis=1, keepdims=True), axis=1).clip(1e-150)
    columns = residuals[moving] / lengths[moving, None]
    first = None
    if structure.time is None:
        components = _random_levels(structure)
    else:
        first = fit_filter(structure, [(columns, basis[1:], basis[:0])], shocks=shared_times(structure) is not None)
        components = Components.of(factors_of(structure, first))
        columns = first(columns)
        basis = first(basis)
    ratios = np.zeros(len(components.parts))
    noise = np.zeros(len(values))
    if len(columns) and len(basis) < basis.shape[1] - 1:
        likelihood = _Likelihood.of(components, columns, basis)
        ratios = likelihood.best()
        noise[moving] = likelihood.terms(ratios)[1] / likelihood.freedom * lengths[moving] ** 2
    return Covariance(components, ratios, noise, first)


def _kinship(structure: Structure) -> Relatedness | None:
    if structure.kinship is None:
        return None
    values, axes = structure.kinship.spectrum
    return Relatedness(values.clip(0), axes)


@frozen(eq=False)
class _Likelihood:
    """The restricted one, from all that it needs of the rows: for the `fixed` regressors and then the columns, M,
    the `products` M Mᵀ and the coordinates on the `first` component and on the `others`."""

    components: Components
    fixed: int
    freedom: int
    products: Floats
    first: Floats
    others: Floats

    @classmethod
    def of(cls, components: Components, columns: Floats, basis: Floats) -> "_Likelihood":
        if (rows := _enough_rows(components, len(basis))) is not None:
            first, *others = (each.take(rows) for each in components.parts if isinstance(each, Factor))
            components = evolve(components, first=first, others=tuple(others))
            columns = columns[:, rows]
            basis = span(basis[:, rows].T).T
        both = np.vstack([basis, columns])
        others_sums = components.coordinates(both) if components.others else both[:, :0]
        freedom = basis.shape[1] - len(basis)
        return cls(components, len(basis), freedom, both @ both.T, components.first.coordinates(both), others_sums)

    def terms(self, ratios: Floats) -> tuple[float, Floats]:
        """log |V| + log |X V⁻¹ Xᵀ| for the regressors X, and each column's generalized residual sum of squares."""
        from scipy.linalg import solve_triangular
        from scipy.sparse import issparse

        components = self.components
        fixed = self.fixed
        raised = ratios[0] * components.first.eigenvalues
        shares = raised / (1 + raised)
        volume = np.log1p(raised).sum()
        products = self.products - (self.first * shares) @ self.first.T
        if components.others:
            gram = components.gram(shares)
            scales = components.scales(ratios)
            gram = gram.toarray() if issparse(gram) else gram
            root = np.linalg.cholesky(np.eye(len(scales)) + gram * scales[:, None] * scales)
            sums = (self.others - components.crossed(self.first * shares)) * scales
            sums = solve_triangular(root, sums.T, lower=True, check_finite=False)
            products = products - sums.T @ sums
            volume = volume + 2 * np.log(np.diagonal(root)).sum()
        root = np.linalg.cholesky(products[:fixed, :fixed] + COLLINEAR**2 * np.eye(fixed))
        explained = solve_triangular(root, products[:fixed, fixed:], lower=True, check_finite=False)
        squares = np.diagonal(products)[fixed:] - np.square(explained).sum(axis=0)
        return float(volume + 2 * np.log(np.diagonal(root)).sum()), squares.clip(COLLINEAR**2)

    def best(self) -> Floats:
        from scipy.optimize import minimize

        values = [each.eigenvalues for each in self.components.parts]
        units = np.array([each.sum() / (each @ each).clip(1e-300) for each in values])

        def deviance(point: Floats) -> float:
            volume, squares = self.terms(units * np.exp(point))
            return volume + self.freedom * float(np.log(squares).mean())

        start = min((np.full(len(units), each) for each in _STARTS), key=deviance)
        options = {"eps": 1e-4, "gtol": 0.01, "ftol": 1e-9}
        point = minimize(deviance, start, method="L-BFGS-B", bounds=[_RANGE] * len(units), options=options).x
        # Rounding makes the fit the same in any units.
        return np.asarray(units * np.exp(point.round(2)))


def _enough_rows(components: Components, regressors: int) -> Ints | None:
    """Those of the fullest levels of the second largest factor, where it has more than the fit needs."""
    if not components.others or not isinstance(components.first, Factor):
        return None
    second = components.others[0]
    fullest = np.argsort(-second.eigenvalues, kind="stable")[: max(_LEVELS_FITTED, 4 * regressors)]
    return np.flatnonzero(np.isin(second.labels, fullest)) if len(fullest) < len(second.eigenvalues) else None

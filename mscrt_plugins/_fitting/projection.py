"""Least squares with a coefficient for each cluster, whose indicators are never formed. Rows are the last axis."""

from typing import Protocol

import numpy as np
from attrs import frozen

from mscrt_core.arrays import COLLINEAR, Floats, Ints


class Term(Protocol):
    """Many regressors that are never formed."""

    @property
    def rank(self) -> int: ...

    def remove(self, values: Floats) -> Floats: ...


@frozen(eq=False)
class ClusterTerm:
    """One regressor for each run of rows. `unit` (n,) holds them end to end, each of length 1 or 0."""

    starts: Ints
    sizes: Ints
    unit: Floats

    @classmethod
    def of(cls, clusters: Ints, values: Floats | None = None) -> "ClusterTerm":
        """The `values` (n,), or else an intercept, within each run of equal labels `clusters` (n,)."""
        starts = np.flatnonzero(np.diff(clusters, prepend=-1))
        sizes = np.diff(starts, append=len(clusters))
        values = np.ones(len(clusters)) if values is None else values
        lengths = np.sqrt(np.add.reduceat(values**2, starts))
        lengths[lengths <= COLLINEAR * lengths.max()] = np.inf
        return cls(starts, sizes, values / np.repeat(lengths, sizes))

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.coefficients(self.unit)))

    def coefficients(self, values: Floats) -> Floats:
        """Map (..., n) to (..., clusters)."""
        return np.add.reduceat(values * self.unit, self.starts, axis=-1)

    def remove(self, values: Floats) -> Floats:
        """The residuals of (..., n), as a new array."""
        from mscrt_plugins._fitting._kernels import remove_by_run

        left = np.array(values, dtype=float, order="C")
        remove_by_run(left.reshape(-1, len(self.unit)), self.starts, self.sizes, self.unit)
        return left


@frozen(eq=False)
class Projection:
    """Takes out some cluster `terms`, and then the rows of `basis` (rank, n). All are orthogonal to each other."""

    terms: tuple[Term, ...]
    basis: Floats

    @classmethod
    def of(cls, terms: tuple[Term, ...], regressors: Floats) -> "Projection":
        """`regressors` (d, n) may be collinear, among themselves and with the terms."""
        return cls(terms, cls(terms, regressors[:0]).beyond(regressors))

    def beyond(self, regressors: Floats) -> Floats:
        """An orthonormal basis (r, n) of what this leaves of the `regressors` (d, n)."""
        from scipy.linalg import qr

        if not len(regressors):
            return regressors
        left = self(regressors if self.terms else np.array(regressors))
        left /= np.linalg.norm(regressors, axis=1, keepdims=True).clip(1e-300)
        frame, triangle = qr(left.T, mode="economic", overwrite_a=True, check_finite=False)
        axes, lengths, _ = np.linalg.svd(triangle, full_matrices=False)
        return axes[:, lengths > COLLINEAR].T @ frame.T

    @property
    def freedom(self) -> int:
        return self.basis.shape[1] - len(self.basis) - sum(term.rank for term in self.terms)

    def __call__(self, values: Floats) -> Floats:
        """The residuals of (..., n), as a new array. With no `terms`, the `values` are overwritten."""
        for term in self.terms:
            values = term.remove(values)
        if len(self.basis):
            flat = values.reshape(-1, values.shape[-1])
            flat -= (flat @ self.basis.T) @ self.basis
        return values

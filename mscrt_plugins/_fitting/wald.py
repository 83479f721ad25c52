"""Wald's intervals and tests, from estimating equations whose rows may come in clusters."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.least_squares import MOST_LEVERAGE

# Student's law with more degrees of freedom is the normal one.
MANY = 1e7
_MODEL_FREEDOM = 5


class Inference(Protocol):
    @property
    def pvalue(self) -> float: ...

    def interval(self, level: float) -> tuple[float, float, float]: ...


@frozen(eq=False)
class Wald:
    """Estimates (q,), their `covariance` (q, q), and its degrees of `freedom`. One that is not bounded is NaN.

    `unbounded` then stands in for the first, if it is the only one.
    """

    values: Floats
    covariance: Floats
    freedom: float = MANY
    unbounded: Inference | None = None

    def interval(self, level: float) -> tuple[float, float, float]:
        """Of the first estimate: b, and b ± t se(b)."""
        from scipy.special import stdtrit

        estimate = float(self.values[0])
        if np.isnan(estimate):
            return self.unbounded.interval(level) if self.unbounded else (np.nan, -np.inf, np.inf)
        margin = float(stdtrit(self.freedom, 1 - level / 2) * np.sqrt(self.covariance[0, 0]))
        return estimate, estimate - margin, estimate + margin

    @property
    def pvalue(self) -> float:
        """That all q bounded ones are 0: bᵀ V⁻¹ b / q follows F(q, freedom)."""
        from scipy.special import fdtrc

        bounded = np.flatnonzero(~np.isnan(self.values))
        if not len(bounded):
            return self.unbounded.pvalue if self.unbounded else 1.0
        values = self.values[bounded]
        square = values @ np.linalg.pinv(self.covariance[np.ix_(bounded, bounded)], hermitian=True) @ values
        return float(fdtrc(len(bounded), self.freedom, square / len(bounded)))


@frozen(eq=False)
class Variance:
    """An estimate (q, q) of a covariance, in units in which the model's is I, with its degrees of `freedom`."""

    matrix: Floats
    freedom: float

    @property
    def size(self) -> float:
        return float(np.trace(self.matrix)) / len(self.matrix)

    def shrunk_to_model(self, model_freedom: float, *, floor: bool) -> "Variance":
        """Lean on the model where a sandwich is noisy, but never so as to make it smaller.

        For a sandwich of mean eigenvalue s and freedom ν, the size is s if s > 1, or else 1 - (1 - s) ν / (ν + 5 q).
        Above the model's size, only the excess has the sandwich's few degrees of freedom. Below it, the model counts
        as 5 of them, or with `floor` as all. The shape is drawn to the model's likewise.
        """
        count = len(self.matrix)
        size = self.size
        trust = self.freedom / (self.freedom + _MODEL_FREEDOM * count)
        shape = trust * (self.matrix - size * np.eye(count))
        if size > 1:
            freedom = 1 / ((1 - 1 / size) / self.freedom + 1 / (size * model_freedom))
            return Variance(size * np.eye(count) + shape, freedom)
        if floor:
            return Variance(np.eye(count) + shape, model_freedom)
        return Variance((1 - trust * (1 - size)) * np.eye(count) + shape, model_freedom)


def sandwich(
    parts: Floats, influence: Floats, basis: Floats, noise: Floats | float, labels: Ints | None = None
) -> Variance:
    """The covariance of the sum of `parts` (n, q), each row's `influence` d times an error of modelled variance 1.

    It is Σ_g u_g u_gᵀ / (1 - h_g), with u_g the sum in a cluster, or a single row's without `labels`. The fit has the
    hat matrix `basis @ basis.T` and takes the share h_g = |basis_gᵀ d_g|² / |d_g|² of u_g's variance, so the estimate
    is unbiased where the model holds (Bell and McCaffrey 2002). Where h_g is near 1, the model stands in. With
    t_g a cluster's part of Σ `noise` |d|², times q, the degrees of freedom are q (q + 1) / (2 Σ t_g² / (1 - h_g)).
    """
    from scipy.sparse import csr_array

    rows, count = influence.shape
    labels = np.arange(rows) if labels is None else labels
    members = csr_array((np.ones(rows), (labels, np.arange(rows))))
    sizes = members @ np.square(influence).sum(axis=1)
    taken = sum(np.square(members @ (basis * each[:, None])).sum(axis=1) for each in influence.T)
    leverage = taken / np.maximum(sizes, 1e-300)
    left = 1 - np.minimum(leverage, MOST_LEVERAGE)
    unseen = 1 - np.maximum(1 - leverage, 0) / left
    sums = members @ parts
    matrix = (sums.T / left) @ sums + (influence.T * unseen[labels]) @ influence
    shares = members @ (noise * np.square(influence).sum(axis=1))
    shares *= count / shares.sum()
    return Variance(matrix, max(count * (count + 1) / (2 * np.sum(shares**2 / left)), 1.0))


def multiway(rows: Variance, factors: Sequence[Variance]) -> Variance:
    """For crossed factors: the rows' own, and what each factor's adds to it (Cameron, Gelbach and Miller 2011).

    A factor takes nothing away, so the sum stays positive. Its degrees of freedom are Satterthwaite's.
    """
    parts = [rows, *(Variance(each.matrix - rows.matrix, each.freedom) for each in factors if each.size > rows.size)]
    sizes = np.array([each.size for each in parts]).clip(1e-300)
    freedom = 1 / np.sum(np.square(sizes / sizes.sum()) / [each.freedom for each in parts])
    return Variance(np.sum([each.matrix for each in parts], axis=0), float(freedom))


def error_of_sum(parts: Floats, groupings: Sequence[Ints]) -> tuple[float, float]:
    """The standard error of the sum of `parts` (n,), and its degrees of freedom. Crossed `groupings` add up.

    Its variance is G / (G - 1) Σ_g (Σ_{i in g} (u_i - ū))², over G clusters (Liang and Zeger 1986).
    """
    sums = [np.bincount(labels, parts - parts.mean()) for labels in groupings or [np.arange(len(parts))]]
    freedom = max(min(map(len, sums)) - 1, 1)
    return float(np.sqrt(sum(each @ each for each in sums) * (freedom + 1) / freedom)), freedom

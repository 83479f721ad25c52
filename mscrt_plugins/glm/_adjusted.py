"""Least squares for a batch of candidates, with the given columns factored once."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from mscrt_core import Column, Context, Layout, one_hot, rank_bound
from mscrt_core.arrays import COLLINEAR, Floats, Ints, span
from mscrt_core.hookspecs import Summaries, SummaryScorer

NEGLIGIBLE = 1e-12
"""Cross-products of unit-length columns are accurate to about 1e-15, so a smaller variance is noise."""


def too_many_columns(layout: Layout, *, target: int | None = None) -> str | None:
    """`target` is how many target columns enter one fit; by default, all."""
    width = 1 + rank_bound(layout.given) + (rank_bound(layout.target) if target is None else target)
    if width < layout.rows:
        return None
    return (
        f"it fits {width} coefficients directly, which takes more rows than the {layout.rows} there are. "
        "Use a distilled statistic such as 'lm-l1-r-ssr' or 'glm-l1-d', or 'auto', or give fewer columns"
    )


@frozen(eq=False)
class Adjusted:
    """`basis` (n, rank) spans the intercept and the given columns. `response` (k, n) holds the residuals of
    the response's columns, each of which had unit length."""

    target: tuple[Column, ...]
    basis: Floats
    response: Floats

    @classmethod
    def of(cls, context: Context) -> "Adjusted":
        basis = span(context.given.matrix)
        return cls(context.layout.target, basis, _residuals(context.response.matrix.T, basis))

    def residuals(self, candidates: Floats) -> Floats:
        """(batch, width, n): what the given columns leave of each unit-length column of the candidates."""
        return _residuals(one_hot(candidates, self.target).mT, self.basis)

    def cross_products(self, candidates: Floats) -> Floats:
        """(batch, width + k, width + k), among the residuals of the candidates and then of the response."""
        from mscrt_plugins.glm._squares import cross_products

        return cross_products(self.residuals(candidates), self.response)

    def summarized_products(self, short: Summaries) -> Floats:
        """The same, from summaries along the basis and then the response."""
        lengths = np.sqrt(np.diagonal(short.products, axis1=1, axis2=2))
        scale = 1 / np.where(lengths > 0, lengths, np.inf)[:, None]
        given, response = np.split(short.projections * scale, [self.basis.shape[1]], axis=1)
        own = np.broadcast_to(self.response @ self.response.T, (len(scale), len(self.response), len(self.response)))
        return np.block([[short.products * scale * scale.mT - given.mT @ given, response.mT], [response, own]])

    def unexplained(self, swept: Floats) -> Floats:
        """(batch, k): the residual sums of squares in a swept matrix of cross-products."""
        return np.maximum(np.diagonal(swept, axis1=1, axis2=2)[:, -len(self.response) :], 0)


@frozen(eq=False)
class OfProducts:
    """A scorer that needs only the `Adjusted.cross_products` of a candidate."""

    adjusted: Adjusted
    score: Callable[[Floats], Floats]

    def __call__(self, candidates: Floats) -> Floats:
        return self.score(self.adjusted.cross_products(candidates))

    @property
    def summary_scorer(self) -> SummaryScorer | None:
        if any(column.width > 1 for column in self.adjusted.target):
            return None
        directions = np.hstack([self.adjusted.basis, self.adjusted.response.T])
        return SummaryScorer(directions, lambda short: self.score(self.adjusted.summarized_products(short)))


def _residuals(vectors: Floats, basis: Floats) -> Floats:
    from mscrt_plugins.glm._squares import unit_rows

    flat = np.ascontiguousarray(vectors, dtype=float).reshape(-1, len(basis))
    # numba would compile anew for an array that can be written to.
    flat.flags.writeable = False
    flat = unit_rows(flat)
    if basis.shape[1] > 1:
        flat -= (flat @ basis) @ basis.T
        # What is left of a combination of the given columns is rounding noise, and no evidence.
        flat[np.vecdot(flat, flat) <= COLLINEAR**2] = 0
    return flat.reshape(vectors.shape)


def sweep(matrices: Floats, pivots: Ints) -> Floats:
    from mscrt_plugins.glm import _squares

    return _squares.sweep(matrices, pivots, NEGLIGIBLE)

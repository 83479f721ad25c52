"""Statistics from least squares. Each column of a multiclass or multivariate response counts alike."""

from typing import ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Context, Layout, one_hot
from mscrt_core.arrays import Floats, unit_length
from mscrt_core.hookspecs import Scorer
from mscrt_plugins.glm._adjusted import NEGLIGIBLE, Adjusted, OfProducts, sweep, too_many_columns

_UNCENSORED = ("continuous", "binary", "multiclass", "count", "multivariate", "ordinal", "rate")


class _DirectFit:
    responses: ClassVar[tuple[str, ...]] = _UNCENSORED

    def unsupported(self, layout: Layout) -> str | None:
        return too_many_columns(layout)


def _unexplained(adjusted: Adjusted, products: Floats) -> Floats:
    return adjusted.unexplained(sweep(products, np.arange(products.shape[1] - len(adjusted.response))))


@frozen
class LmSsr(_DirectFit):
    """Residual sum of squares of the linear model, negated."""

    name = "lm-ssr"

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        adjusted = Adjusted.of(context)
        matrix = context.response.matrix
        # Several columns have no common unit, so each then counts by the share of it that is left.
        total = matrix.var() * len(matrix) if matrix.shape[1] == 1 else 1.0
        return OfProducts(adjusted, lambda products: -total * _unexplained(adjusted, products).sum(axis=1))


@frozen
class PartialR2(_DirectFit):
    """Share that the target explains of what the given columns leave; for dense signals."""

    name = "partial-r2"

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        adjusted = Adjusted.of(context)
        left = np.square(adjusted.response).sum()
        if left == 0:
            return lambda candidates: np.zeros(len(candidates))
        return OfProducts(adjusted, lambda products: 1 - _unexplained(adjusted, products).sum(axis=1) / left)


@frozen
class LmSst(_DirectFit):
    """Sum of the target's squared t statistics in the linear model."""

    name = "lm-sst"

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        adjusted = Adjusted.of(context)
        widths = [column.width for column in context.layout.target]
        owner = np.repeat(np.arange(len(widths)), widths)
        width = len(owner)
        plain = np.flatnonzero(np.repeat(widths, widths) == 1)

        def score(products: Floats) -> Floats:
            swept = sweep(products, np.arange(width))
            unexplained = adjusted.unexplained(swept)
            inflation = -np.diagonal(swept, axis1=1, axis2=2)[:, :width]
            weights = np.divide(1, inflation, out=np.zeros_like(inflation), where=inflation > 0)
            gains = (np.square(swept[:, plain, width:]) * weights[:, plain, None]).sum(axis=1)
            # The t statistics of indicators depend on the reference level, so a factor counts as one Wald statistic.
            for factor in np.flatnonzero(np.array(widths) > 1):
                gains += adjusted.unexplained(sweep(products, np.flatnonzero(owner != factor))) - unexplained
            freedom = len(adjusted.basis) - adjusted.basis.shape[1] - (inflation > 0).sum(axis=1)
            return freedom * (gains / np.maximum(unexplained, NEGLIGIBLE)).sum(axis=1)

        return OfProducts(adjusted, score)


@frozen
class MaxCor:
    """Largest absolute correlation between the response and a target column."""

    name = "maxcor"
    responses = (*_UNCENSORED, "survival", "late-entry")

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        response = unit_length(context.response.matrix, axis=0).T
        target = context.layout.target
        return lambda candidates: np.abs(response @ unit_length(one_hot(candidates, target), 1)).max(axis=(1, 2))


@frozen
class MaxPartialCor:
    """Largest absolute partial correlation of a target column, given the given ones; for sparse signals."""

    name = "max-partial-cor"
    responses = (*_UNCENSORED, "survival", "late-entry")

    def unsupported(self, layout: Layout) -> str | None:
        return too_many_columns(layout, target=1)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        adjusted = Adjusted.of(context)
        response = unit_length(adjusted.response, axis=1).T
        return lambda candidates: np.abs(unit_length(adjusted.residuals(candidates), 2) @ response).max(axis=(1, 2))

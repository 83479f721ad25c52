"""The family `wide`: another family's copies, given a few confounders in place of all the given columns."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Column, Columns, Covariates, Layout, Neighbours, rank_bound
from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Family, LocalUpdate
from mscrt_plugins._fitting.lasso import FEWEST_ROWS, is_high_dimensional
from mscrt_plugins.wide._confounders import confounders

if TYPE_CHECKING:
    import pandas as pd

# More discrete columns than this pin each other in a logistic model, and take it minutes.
_MOST_DISCRETE = 12
_SPARSE = (
    "the given columns act on the target or the response through a few of their principal components and a few single "
    "columns, which a lasso finds"
)
_NUMBERS = "the target's mean is linear in the given columns, or the regression of the response adjusts for them"
_NOTE = (
    "The given columns are too many for an exact test in {rows:,} rows, so the target was modelled on a selection of "
    "them. A graph (graph=) or more rows, even with no response (unlabeled=), give the exact test."
)


def has_many_discrete(layout: Layout) -> bool:
    return sum(_is_graded(layout.target[j]) for j in layout.movable) > _MOST_DISCRETE


def _is_graded(column: Column) -> bool:
    return column.kind == "discrete"


@frozen(eq=False)
class Approximate:
    """The update of another family, whose own validity no longer holds."""

    exact: ClassVar[bool] = False
    stuck: ClassVar[str] = "a few given columns determine it. Leave those out, or test them together"
    inner: LocalUpdate
    assumption: str
    note: str

    @property
    def columns(self) -> tuple[int, ...]:
        return self.inner.columns

    @property
    def independent(self) -> bool:
        return bool(getattr(self.inner, "independent", False))

    def sufficient_statistic(self, state: Floats) -> Floats:
        return self.inner.sufficient_statistic(state)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        return self.inner.redraw(state, rng)


@frozen
class Wide:
    """Models the target on principal components and on the columns that it or the response follows. Approximate.

    It needs no graph, however many the given columns. It also serves a target of many discrete columns, as of
    genotypes. Continuous columns are rotated as by `mvn`, discrete ones have their residuals permuted as by `residual`,
    and factors need `logistic`.
    """

    name: ClassVar[str] = "wide"
    weighted: ClassVar[bool] = True
    assumption: ClassVar[str] = _SPARSE

    def unsupported(self, layout: Layout) -> str | None:
        if layout.has_graph:
            return "a graph allows an exact test. Use family='auto'"
        if layout.rows < FEWEST_ROWS:
            return f"it needs {FEWEST_ROWS} rows to select among the given columns. Condition on fewer (given=)"
        if not is_high_dimensional(layout) and rank_bound(layout.given) + 1 >= layout.rows:
            return "the given factors have a level for nearly every row. Leave out any that label the rows (exclude=)"
        # Asking now lets `auto` pass this family over where the one that it needs is not loaded.
        _inner_family(layout)
        return None

    def updates(self, covariates: Covariates) -> list[Approximate]:
        layout = covariates.layout
        assumption = _NUMBERS
        note = ""
        if is_high_dimensional(layout):
            covariates = _given_only(covariates, confounders(covariates))
            assumption = _SPARSE
            note = _NOTE.format(rows=layout.rows)
        if has_many_discrete(layout):
            numbers = (
                Column(each.name) if _is_graded(each) and len(each.levels) != 1 else each for each in layout.target
            )
            covariates = evolve(covariates, layout=evolve(covariates.layout, target=tuple(numbers)))
        return [Approximate(update, assumption, note) for update in _inner_family(layout).updates(covariates)]

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, None]:
        """Twice as many columns as rows, which share two factors."""
        import pandas as pd

        values = rng.standard_normal((rows, 2)) @ rng.standard_normal((2, 2 * rows))
        return pd.DataFrame(values + rng.standard_normal(values.shape)).add_prefix("x"), None


def _inner_family(layout: Layout) -> Family:
    kinds = {layout.target[j].kind for j in layout.movable}
    if "categorical" in kinds:
        return layout.registry.family("logistic")
    basis = "linear" if is_high_dimensional(layout) else "adaptive"
    return layout.registry.family("residual" if "discrete" in kinds else "mvn", basis=basis)


def _given_only(covariates: Covariates, given: Columns) -> Covariates:
    layout = covariates.layout
    everything = np.arange(len(given))
    neighbours = tuple(Neighbours(near.target, everything) for near in layout.neighbours)
    return Covariates(evolve(layout, given=given.columns, neighbours=neighbours), covariates.target, given)

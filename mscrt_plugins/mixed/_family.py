"""Choosing an update for each target column, by its kind and its neighbours' kinds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Columns, Covariates, InputError, Layout, rank_bound
from mscrt_core.arrays import Ints, strata
from mscrt_core.hookspecs import LocalUpdate, Lookup
from mscrt_plugins.mixed._approximate import held_permutation
from mscrt_plugins.mixed._check import check
from mscrt_plugins.mixed._learning import learn_graph

if TYPE_CHECKING:
    import pandas as pd


@frozen
class _Plan:
    """The movable target positions, by the update that serves each on its own."""

    continuous: list[int]
    stratified: list[int]
    approximate: list[int]


def _plan(layout: Layout) -> _Plan:
    plan = _Plan([], [], [])
    for position in layout.movable:
        if layout.target[position].kind == "continuous":
            plan.continuous.append(position)
        elif all(column.kind != "continuous" for column in layout.around(position)):
            plan.stratified.append(position)
        else:
            plan.approximate.append(position)
    return plan


def _may_move_jointly(layout: Layout) -> bool:
    """Whether the target holds both kinds of column, and has only discrete neighbours outside."""
    if len({layout.target[j].kind == "continuous" for j in layout.movable}) < 2:
        return False
    target, given = layout.outside(layout.movable)
    around = [layout.target[j] for j in target] + [layout.given[j] for j in given]
    return all(column.kind != "continuous" for column in around)


def _moves_jointly(covariates: Covariates) -> bool:
    """Permuting whole rows assumes the least, so it is preferred while strata average two rows."""
    if not _may_move_jointly(covariates.layout):
        return False
    target, given = covariates.layout.outside(covariates.layout.movable)
    labels = strata(np.hstack([covariates.target[:, target], covariates.given.take(given).values]))
    try:
        return bool(2 * (labels.max() + 1) <= len(labels)) or _objection(covariates.layout) is not None
    except InputError:
        # The family that would move the continuous columns is not loaded.
        return True


def _too_wide(layout: Layout) -> str | None:
    for position in _plan(layout).approximate:
        terms = rank_bound(layout.around(position))
        if 2 * terms > layout.rows:
            return (
                f"the logistic model of {layout.target[position].name!r} needs two rows for each of its "
                f"{terms} terms, but there are {layout.rows}; pass a {'sparser ' if layout.has_graph else ''}"
                "graph, give fewer columns, or add unlabeled rows"
            )
    return None


def _delegates(layout: Layout) -> list[tuple[Any, list[int]]]:
    """The other families that move some columns, each with its share of the target."""
    plan = _plan(layout)
    shares = [("gaussian", {"basis": "curved"}, plan.continuous), ("discrete", {}, plan.stratified)]
    return [(layout.registry.family(name, **options), own) for name, options, own in shares if own]


def _objection(layout: Layout) -> str | None:
    """Why the columns cannot be moved one at a time, if they cannot."""
    reasons = (family.unsupported(layout.only(own)) for family, own in _delegates(layout))
    return _too_wide(layout) or next(filter(None, reasons), None)


@frozen
class Mixed:
    """Serves any table, by giving each target column the update that suits it and its neighbours.

    Continuous columns are rotated (`gaussian`), and discrete ones with discrete neighbours are permuted
    (`discrete`); both are exact. A discrete column with a continuous neighbour is redrawn approximately. A
    target of both kinds whose other neighbours are discrete is permuted as a whole, exactly, if it can move.
    """

    name: ClassVar[str] = "mixed"
    weighted: ClassVar[bool] = True
    assumption: ClassVar[str] = "each target column follows a regression of its kind on its neighbours"

    def unsupported(self, layout: Layout) -> str | None:
        # This also asks for the other families, so that `auto` passes this one over where they are not loaded.
        return None if _may_move_jointly(layout) and layout.registry.family("discrete") else _objection(layout)

    def declines(self, covariates: Covariates) -> str | None:
        layout = covariates.layout
        plan = _plan(covariates.layout)
        if plan.approximate:
            name = layout.target[plan.approximate[0]].name
            return f"{name!r} is discrete and is adjusted for continuous columns, which rules out an exact test"
        discrete: Any = layout.registry.family("discrete") if plan.stratified else None
        return discrete and discrete.declines(covariates.only(plan.stratified))

    def updates(self, covariates: Covariates) -> list[LocalUpdate]:
        if _moves_jointly(covariates):
            return list(covariates.layout.registry.family("discrete", joint=True).updates(covariates))
        shares = _delegates(covariates.layout)
        updates = [update for family, own in shares for update in family.updates(covariates.only(own))]
        return updates + [held_permutation(covariates, j) for j in _plan(covariates.layout).approximate]

    def diagnose(self, covariates: Covariates, updates: Sequence[LocalUpdate]) -> list[str]:
        if _moves_jointly(covariates):
            return []
        approximate = _plan(covariates.layout).approximate
        found = [check(covariates, j) for j in approximate]
        for family, own in _delegates(covariates.layout):
            theirs = [update for update in updates if update.columns[0] in own]
            found += family.diagnose(covariates.only(own), theirs) if hasattr(family, "diagnose") else []
        return [warning for warning in found if warning]

    def learn_graph(
        self,
        columns: Columns,
        *,
        blocks: Sequence[Ints] = (),
        penalty: float | None = None,
        registry: Lookup | None = None,
        progress: bool | None = None,
    ) -> Ints:
        """Return edges (m, 2), from the family `gaussian` on normal scores and indicators of levels."""
        return learn_graph(columns, blocks, penalty, registry, progress)

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
        """A treatment that follows age and clinic, and a normal marker that follows treatment and age."""
        import pandas as pd

        age = rng.normal(size=rows)
        clinic = rng.integers(3, size=rows)
        treated = rng.logistic(size=rows) < 0.8 * age + 0.5 * (clinic - 1)
        table = {
            "marker": 0.7 * treated + 0.5 * age + rng.normal(size=rows),
            "treated": treated,
            "age": age,
            "clinic": np.array(["north", "south", "west"])[clinic],
        }
        edges = [("marker", "treated"), ("marker", "age"), ("treated", "age"), ("treated", "clinic")]
        return pd.DataFrame(table), [*edges, ("age", "clinic")]

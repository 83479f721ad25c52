"""Choosing the update of each target column, by its kind and by where it varies."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from attrs import evolve, frozen

from mscrt_core import Covariates, Layout, rank_bound
from mscrt_core.hookspecs import LocalUpdate, Structure
from mscrt_plugins._fitting.components import at_assignment
from mscrt_plugins._fitting.whitening import by_time
from mscrt_plugins.dependent._delegated import Delegated, Held, between_clusters, collapsed, permutation_within
from mscrt_plugins.dependent._levels import Levels
from mscrt_plugins.dependent._numeric import default_lags, in_time, within_clusters
from mscrt_plugins.dependent._pooled import pooled
from mscrt_plugins.dependent._simulation import simulate_rows
from mscrt_plugins.dependent._swaps import fitted_swaps
from mscrt_plugins.dependent._trajectories import exchange_of_trajectories
from mscrt_plugins.dependent._units import above, by_unit

_NOT_CHECKED = "a graph is checked only on columns that vary within clusters. Check it on one row for each instead"
_ALONE = "it is the same in all clusters at each time, unlike the rest of the target. Test it in a group of its own"


@frozen
class Clustered:
    """For `clusters=` and `kinship=`: redraws a column within clusters or, if constant in them, cluster by cluster.

    Exact for continuous columns, and for discrete ones whose given columns leave strata to permute in. Other discrete
    columns are permuted with the weights of a fitted model, which is approximate. So is the mixed model that serves
    `kinship=` and `evidence="both"`.
    """

    name: ClassVar[str] = "clustered"
    weighted: ClassVar[bool] = True
    structures: ClassVar[tuple[str, ...]] = ("clusters", "related")
    assumption: ClassVar[str] = "the rows of a cluster share an intercept, and are otherwise independent"

    def unsupported(self, layout: Layout) -> str | None:
        return _unsupported(layout, "clusters= (--clusters)")

    def updates(self, covariates: Covariates) -> list[LocalUpdate]:
        return _updates(covariates)

    simulate_dependent = staticmethod(simulate_rows)


@frozen
class Serial:
    """For `time=`, with or without `clusters=`: redraws each row given its neighbours in time.

    Exact for continuous columns that follow an autoregression, random walks among them. Short or uneven series, wide
    tables and discrete columns use a fitted model, which is approximate.
    """

    name: ClassVar[str] = "serial"
    weighted: ClassVar[bool] = True
    structures: ClassVar[tuple[str, ...]] = ("time", "panel", "nested")
    assumption: ClassVar[str] = "the target is an autoregression"

    def unsupported(self, layout: Layout) -> str | None:
        return _unsupported(layout, "time= (--time)")

    def updates(self, covariates: Covariates) -> list[LocalUpdate]:
        return _updates(covariates)

    simulate_dependent = staticmethod(simulate_rows)


def _unsupported(layout: Layout, argument: str) -> str | None:
    if layout.structure is None:
        return f"it is for rows that depend on each other. Pass {argument}, or use family='auto'"
    discrete = [layout.target[j].name for j in layout.movable if layout.target[j].kind != "continuous"]
    if layout.checks_graph and discrete:
        return (
            f"with clusters= or time=, a graph is checked on continuous columns only, and {discrete[0]!r} is not one. "
            "Leave it out with exclude= (--exclude)"
        )
    if layout.checks_graph and layout.structure.kinship:
        return "a graph cannot be checked under kinship=. Name the families in clusters= (--clusters) instead"
    if layout.has_graph and not discrete and (layout.checks_graph or not layout.structure.pooled):
        return None
    width = rank_bound(layout.given[j] for j in layout.outside(layout.movable)[1])
    if width + len(layout.movable) >= layout.rows:
        return (
            f"{width + len(layout.movable)} columns are too many for {layout.rows} rows. Pass a "
            f"{'sparser ' * layout.has_graph}graph (graph=, --graph), or condition on fewer columns (given=)"
        )
    return None


def _updates(covariates: Covariates) -> list[LocalUpdate]:
    layout = covariates.layout
    structure = covariates.layout.structure
    assert structure is not None
    structure = at_assignment(structure, covariates.target[:, layout.movable])
    levels = Levels.of(structure, covariates.target, layout.movable)
    updates = list[LocalUpdate]()
    if structure.pooled and levels.within and not layout.checks_graph:
        # The clusters' means move, so no column can be drawn given them, and all move as one.
        return [pooled(covariates, layout.movable, structure)]
    if levels.between and layout.checks_graph:
        updates.append(Held(tuple(levels.between), _NOT_CHECKED))
    elif levels.between:
        updates += _between(covariates, levels.between, structure)
    if levels.common and (levels.within or levels.between or layout.checks_graph):
        updates.append(Held(tuple(levels.common), _ALONE))
    elif levels.common:
        updates += _common(covariates, levels.common, structure)
    return updates + (_within(covariates, levels.within, structure) if levels.within else [])


def _between(covariates: Covariates, columns: Sequence[int], structure: Structure) -> list[LocalUpdate]:
    blocks = list(by_unit(structure, covariates.target, columns))
    updates = list[LocalUpdate]()
    for own, units in blocks:
        units, outer = above(structure, units)
        found = between_clusters(covariates, own, units, partial(_grouped, outer) if outer else None)
        # Each block is drawn given means of the others that their updates do not keep.
        updates += [
            evolve(each, approximate=True, model_free=False)
            if len(blocks) > 1 and isinstance(each, Delegated)
            else each
            for each in found
        ]
    return updates


def _grouped(structure: Structure, units: Covariates) -> list[LocalUpdate]:
    return _updates(evolve(units, layout=evolve(units.layout, structure=structure)))


def _within(covariates: Covariates, columns: Sequence[int], structure: Structure) -> list[LocalUpdate]:
    layout = covariates.layout
    near = covariates.layout.outside(columns)[0]
    # A neighbour with unordered levels would enter a rotation as its codes.
    coded = any(layout.target[j].width > 1 for j in near[structure.varies_within(covariates.target[:, near])])
    numeric = not coded and all(layout.target[j].kind == "continuous" for j in columns)
    if structure.time is None:
        # Permuting whole rows would keep every dependence within the target, and so test nothing of a graph.
        if not layout.checks_graph and (updates := permutation_within(covariates, columns, structure)):
            return updates
        if numeric:
            return within_clusters(covariates, columns, structure)
        return [fitted_swaps(covariates, columns, structure, 0)]
    if numeric:
        return in_time(covariates, columns, structure)
    lags = default_lags(layout.rows) if structure.lags is None else structure.lags
    return exchange_of_trajectories(covariates, columns, structure) or [
        fitted_swaps(covariates, columns, structure, lags)
    ]


def _common(covariates: Covariates, columns: Sequence[int], panel: Structure) -> list[LocalUpdate]:
    """A column that all clusters share, such as an interest rate, is one series however many clusters repeat it.

    One that the clusters of a state share, such as its law, is one series for each state.
    """
    labels, first, series = by_time(panel)
    inner, _ = collapsed(covariates, columns, labels)
    inner = evolve(inner, layout=evolve(inner.layout, structure=series))
    opening = f"with each time{' in each outer cluster' * bool(panel.factors)} summarized in one row by its means, "
    return [
        Held(tuple(columns), each.stuck)
        if isinstance(each, Held)
        else Delegated(each, tuple(columns), first, labels, opening + getattr(each, "assumption", Serial.assumption))
        for each in _within(inner, inner.layout.movable, series)
    ]

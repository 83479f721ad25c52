"""The checked data of a run, and the parts of them that each test is shown."""

from collections.abc import Hashable

import numpy as np
from attrs import evolve, frozen

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.layout import Covariates, Layout, Lookup, Neighbours
from mscrt_core._contract.response import Response, ResponseKind
from mscrt_core._contract.structure import Structure
from mscrt_core._data.graph import Graph
from mscrt_core._data.labels import Label


@frozen(eq=False)
class Study:
    """The columns in use, with the `labelled` rows first and any unlabeled ones below them.

    Each target is tested given all other columns or, where `given` holds positions, given those alone.

    With a `structure` the rows are sorted, and `order`, if that moved any, holds where each stood before.
    `structure_names` are what the clusters and the time are called. `labels` may show an undeclared structure.
    """

    table: Columns
    labelled: int
    targets: tuple[Ints, ...]
    response: Response | None = None
    response_names: tuple[Hashable, ...] = ()
    graph: Graph | None = None
    dropped_rows: int = 0
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    given: Ints | None = None
    checks_graph: bool = False
    recognized_count: bool = False
    structure: Structure | None = None
    structure_names: tuple[Hashable, Hashable] = (None, None)
    order: Ints | None = None
    labels: tuple[Label, ...] = ()

    @property
    def marginal(self) -> bool:
        return self.given is not None

    @property
    def response_kind(self) -> ResponseKind | None:
        return None if self.response is None else self.response.kind

    def warn(self, *messages: str) -> "Study":
        return evolve(self, warnings=(*self.warnings, *messages))

    def note(self, *messages: str) -> "Study":
        return evolve(self, notes=(*self.notes, *messages))

    def labelled_layout(self, covariates: Covariates) -> Layout:
        """The layout that a statistic is shown."""
        return evolve(covariates.layout, rows=self.labelled, response=self.response_kind)

    def covariates(self, target: Ints, registry: Lookup) -> Covariates:
        """Split the table into the columns at `target` and those that they are tested given."""
        if self.given is not None:
            kept = np.union1d(target, self.given)
            part = evolve(self, table=self.table.take(kept), graph=self.graph and self.graph.among(kept), given=None)
            return part.covariates(np.searchsorted(kept, target), registry)
        in_target = np.zeros(len(self.table), dtype=bool)
        in_target[target] = True
        chosen, given = self.table.take(target), self.table.take(np.flatnonzero(~in_target))
        place = np.empty(len(self.table), dtype=np.intp)
        place[target], place[~in_target] = np.arange(len(target)), np.arange(len(given))
        if self.graph is None:
            all_given = np.arange(len(given))
            neighbours = [Neighbours(np.delete(place[target], j), all_given) for j in range(len(target))]
        else:
            neighbours = [
                Neighbours(np.sort(place[near[in_target[near]]]), place[near[~in_target[near]]])
                for near in map(self.graph.neighbours, target)
            ]
        movable = tuple(j for j, column in enumerate(chosen) if len(column.levels) != 1)
        layout = Layout(
            self.table.rows, chosen.columns, given.columns, tuple(neighbours), self.graph is not None, movable, registry
        )
        return Covariates(
            evolve(layout, checks_graph=self.checks_graph, structure=self.structure), chosen.values, given
        )

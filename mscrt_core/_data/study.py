"""The checked data of a run, and the parts of them that each test is shown."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen

from mscrt_core._contract.arrays import Floats, Ints, strata
from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.findings import Doubt
from mscrt_core._contract.layout import Covariates, Layout, Lookup, Neighbours
from mscrt_core._contract.response import Response, ResponseKind
from mscrt_core._contract.structure import ASSUMED, Structure
from mscrt_core._data.codes import MissingCodes
from mscrt_core._data.gaps import Gaps
from mscrt_core._data.graph import Graph


@frozen(eq=False)
class Study:
    """What the user passed, checked once. `attrs.evolve` makes one with, say, another response.

    Attributes:
        table: the columns in use, with the labelled rows first and any unlabeled ones below them.
        labelled: the number of rows that have a response.
        targets: the positions in `table` of each target.
        response: None in a goodness-of-fit test.
        response_names: those of its columns.
        given: the positions of the only columns to condition on. None stands for all others.
        structure: how the rows depend on each other. They are then sorted in its order.
        order: where each labelled row stood in the user's table.
        dropped_rows: the number of rows left out for missing values.
        checks_graph: whether this is a goodness-of-fit test.
        dated: the names of the columns that were turned into days.
        unused: the first and last few columns that are not in use, where identifiers stand, in the labelled rows.
            Text has become a categorical of codes.
        warnings: those on the table as a whole.
        notes: likewise.
        gaps: with missing="impute", the cells that were missing, if any. `table` is then the first `completed` one.
        strata: with `randomized`, (n,) labels of the strata within which the targets were assigned. Otherwise None.
        independent: whether the user has said that the rows depend on each other in no way but what was declared.
        weights: (n,) the sampling weights of the labelled rows, which are positive and have a mean of 1. Or None.
        doubted: whether one of the `warnings` is a `Doubt`, so that no test of this study is called exact.
    """

    table: Columns
    labelled: int
    targets: tuple[Ints, ...] = ()
    response: Response | None = None
    response_names: tuple[Hashable, ...] = ()
    given: Ints | None = None
    structure: Structure | None = None
    order: Ints = field(factory=lambda: np.arange(0))
    dropped_rows: int = 0
    checks_graph: bool = False
    dated: tuple[Hashable, ...] = ()
    unused: pd.DataFrame = field(factory=pd.DataFrame)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _graph: Graph | None = None
    _structure_names: tuple[Hashable, Hashable] = (None, None)
    _codes: MissingCodes = field(factory=MissingCodes)
    _graph_saw_rows: bool = False
    gaps: Gaps | None = None
    strata: Ints | None = None
    independent: bool = False
    weights: Floats | None = None
    doubted: bool = False

    @property
    def response_kind(self) -> ResponseKind | None:
        """None where there is no response."""
        return None if self.response is None else self.response.kind

    @property
    def rows_assumed(self) -> str:
        """What is taken to be independent, as the opening of a result's assumption."""
        if self.structure and self.structure.pooled and self.weights is not None:
            return "The sampling units are independent"
        return ASSUMED[self.structure.form if self.structure else None]

    @property
    def labelled_table(self) -> Columns:
        """The columns in use, in the rows that have a response."""
        return self.table._take_rows(slice(self.labelled))

    def remark(self, messages: Iterable[str]) -> "Study":
        """The same study with more warnings and, for each message that is a `Note`, notes."""
        warnings, notes = sort_remarks(messages := list(messages))
        doubted = self.doubted or any(isinstance(each, Doubt) for each in messages)
        return evolve(self, warnings=(*self.warnings, *warnings), notes=(*self.notes, *notes), doubted=doubted)

    def is_literal(self, name: Hashable) -> bool:
        """Whether `missing_codes` has settled that the values which are left in this column are all real."""
        return self._codes.none or name in self._codes.by_column

    def completed(self) -> Iterator["Study"]:
        """The study of each completed table, which has no `gaps`. Where nothing was imputed, this one alone."""
        if self.gaps is None:
            yield self
            return
        for number in range(len(self.gaps.draws)):
            yield evolve(self, table=self.gaps.fill(self.table, number) if number else self.table, gaps=None)

    def take_rows(self, rows: Ints) -> "Study":
        """The study of the rows of `table` at these positions, with any unlabeled ones last."""
        if self.structure is not None and (np.diff(rows) <= 0).any():
            raise InputError("These rows depend on each other, so they cannot be shuffled or repeated.")
        labelled = rows[rows < self.labelled]
        rows = np.append(labelled, rows[rows >= self.labelled])
        return evolve(
            self,
            table=self.table._take_rows(rows),
            gaps=self.gaps and self.gaps._take_rows(rows),
            strata=None if self.strata is None else self.strata[rows],
            labelled=len(labelled),
            weights=None if self.weights is None else self.weights[labelled] / self.weights[labelled].mean(),
            structure=self.structure and self.structure.take(rows),
            response=self.response and self.response._take_rows(labelled),
            order=self.order[labelled],
            unused=self.unused.iloc[labelled],
        )

    def edges(self, positions: Ints) -> Ints | None:
        """The graph's edges (m, 2) among the columns at the sorted `positions`, both ways. None if there is none."""
        if self._graph is None:
            return None
        near = [np.flatnonzero(np.isin(positions, self._graph.neighbours(j), kind="table")) for j in positions]
        return np.column_stack([np.repeat(np.arange(len(near)), list(map(len, near))), np.concatenate(near)])

    def _covariates(self, target: Ints | Columns, registry: Lookup) -> Covariates:
        """Split the table into the columns at `target` and the given ones. Columns from outside are given all."""
        if self.strata is not None and self.targets and not isinstance(target, Columns):
            # The other assigned columns that are given stay as they are, so only rows that agree on them are alike.
            others = np.setdiff1d(np.concatenate(self.targets), target)
            held = self.table.take(others if self.given is None else np.intersect1d(others, self.given))
            finer = strata(np.column_stack([self.strata, held.values]))
            return evolve(self, strata=finer, targets=())._covariates(target, registry)
        if isinstance(target, Columns):
            first = len(self.table)
            columns = [evolve(column, position=first + j) for j, column in enumerate(target)]
            return self._joined(Columns(target.values, columns), self.table, [], registry, screens=True)
        if self.given is not None:
            kept = np.union1d(target, self.given)
            part = evolve(self, table=self.table.take(kept), graph=self._graph and self._graph.among(kept), given=None)
            return part._covariates(np.searchsorted(kept, target), registry)
        in_target = np.zeros(len(self.table), dtype=bool)
        in_target[target] = True
        given = self.table.take(np.flatnonzero(~in_target))
        place = np.empty(len(self.table), dtype=np.intp)
        place[target] = np.arange(len(target))
        place[~in_target] = np.arange(len(given))
        around = map(self._graph.neighbours, target) if self._graph else ()
        neighbours = [
            Neighbours(np.sort(place[near[in_target[near]]]), place[near[~in_target[near]]]) for near in around
        ]
        return self._joined(self.table.take(target), given, neighbours, registry, screens=False)

    def _joined(
        self, target: Columns, given: Columns, neighbours: list[Neighbours], registry: Lookup, *, screens: bool
    ) -> Covariates:
        own = np.arange(len(target))
        others = np.arange(len(given))
        layout = Layout(
            rows=given.rows,
            target=target.columns,
            given=given.columns,
            neighbours=tuple(neighbours or (Neighbours(np.delete(own, j), others) for j in own)),
            has_graph=bool(neighbours),
            movable=tuple(j for j, column in enumerate(target) if len(column.levels) != 1),
            registry=registry,
            checks_graph=self.checks_graph,
            structure=self.structure,
            screens=screens,
            strata=self.strata,
            weights=self.weights,
            baseline=baseline_rows(self.response, target.values),
        )
        return Covariates(layout, target.values, given)


def baseline_rows(response: Response | None, target: Floats) -> Ints | None:
    if response is None or response.subjects is None or response.start is None:
        return None
    subjects = Structure(np.unique(response.subjects, return_inverse=True)[1])
    first = np.lexsort((response.start, subjects.clusters))[subjects.starts]
    return None if subjects.varies_within(target).any() else first[subjects.clusters]


def sort_remarks(messages: Iterable[str]) -> tuple[list[str], list[str]]:
    """The warnings, and the notes."""
    found = list(messages)
    warnings = [str(each) for each in found if not isinstance(each, Note)]
    return warnings, [str(each) for each in found if isinstance(each, Note)]

"""The columns as a plugin is shown them. Nothing here leads to the response."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from attrs import evolve, field, frozen

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Column, Columns
from mscrt_core._contract.response import ResponseKind


class Lookup(Protocol):
    """The registry as a plugin uses it, to build another plugin's entry by name and with options."""

    def family(self, name: str, /, **options: Any) -> Any: ...

    def statistic(self, name: str, /, **options: Any) -> Any: ...

    def procedure(self, name: str, /, **options: Any) -> Any: ...


@frozen(eq=False)
class Neighbours:
    """The neighbours of one target column, as sorted positions in the target and in the given columns."""

    target: Ints
    given: Ints


@frozen(eq=False)
class Layout:
    """Kinds and shapes, and no values: all that `unsupported` and an entry's `auto` may go by.

    Without a graph, every other column is a neighbour. `movable` holds the target positions that a family is
    to redraw: those that are not constant, or those that another family has delegated.
    `response` is None for families.
    Through `registry`, one plugin reaches another.
    """

    rows: int
    target: tuple[Column, ...]
    given: tuple[Column, ...]
    neighbours: tuple[Neighbours, ...]
    has_graph: bool
    movable: tuple[int, ...]
    registry: Lookup = field(repr=False)
    response: ResponseKind | None = None

    def around(self, position: int) -> list[Column]:
        """The neighbours of the target column at `position`, those in the target first."""
        near = self.neighbours[position]
        return [self.target[j] for j in near.target] + [self.given[j] for j in near.given]

    def outside(self, positions: Sequence[int]) -> tuple[Ints, Ints]:
        """The neighbours of a block of target columns: positions in the rest of the target, and in the given."""
        near = [self.neighbours[j] for j in positions]
        target = np.setdiff1d(np.concatenate([[], *(each.target for each in near)]), positions)
        given = np.unique(np.concatenate([[], *(each.given for each in near)]))
        return target.astype(np.intp), given.astype(np.intp)

    def only(self, positions: Sequence[int]) -> "Layout":
        return evolve(self, movable=tuple(positions))


@frozen(eq=False)
class Covariates:
    """What a family sees: the target (n, t) and the given columns, unlabeled rows included."""

    layout: Layout
    target: Floats
    given: Columns

    def only(self, positions: Sequence[int]) -> "Covariates":
        """The same data, for a family that is to redraw just the target columns at `positions`."""
        return evolve(self, layout=self.layout.only(positions))

"""What each kind of plugin is shown. A family gets no response; a statistic gets no observed target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from attrs import evolve, field, frozen
from numpy.random import Generator

from mscrt_core._columns import Column, Columns
from mscrt_core._response import Response, ResponseKind
from mscrt_core.arrays import Floats, Ints

if TYPE_CHECKING:
    from mscrt_core._registry import Registry
    from mscrt_core._sharing import SharedFits
    from mscrt_core.hookspecs import Scorer, Statistic

_Fitted = TypeVar("_Fitted")


@frozen(eq=False)
class Neighbours:
    """The neighbours of one target column, as sorted positions in the target and in the given columns."""

    target: Ints
    given: Ints


@frozen(eq=False)
class Layout:
    """Kinds and shapes, and no values: all that `auto` and `unsupported` may go by.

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
    registry: Registry = field(repr=False)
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

    def only(self, positions: Sequence[int]) -> Layout:
        return evolve(self, movable=tuple(positions))


@frozen(eq=False)
class Covariates:
    """What a family sees: the target (n, t) and the given columns, unlabeled rows included."""

    layout: Layout
    target: Floats
    given: Columns

    def only(self, positions: Sequence[int]) -> Covariates:
        """The same data, for a family that is to redraw just the target columns at `positions`."""
        return evolve(self, layout=self.layout.only(positions))


@frozen(eq=False)
class Context:
    """What a statistic sees: the response, the given columns, and spare copies of the target."""

    layout: Layout
    given: Columns
    _response: Response | None = field(repr=False)
    _draw: Callable[[int, Generator], Floats] = field(repr=False)
    _shared: SharedFits = field(repr=False)

    @property
    def response(self) -> Response:
        if self._response is None:
            raise AttributeError("A goodness-of-fit test has no response.")
        return self._response

    def pilots(self, count: int, rng: Generator) -> Floats:
        """Draw `count` spare copies (count, n, t), to tune, centre or scale a statistic with.

        Given the hub, they are independent of the observed target and distributed like it.
        """
        return self._draw(count, rng)

    def fit_given(self, fit: Callable[[Columns, Response, Generator], _Fitted], *, limit: int) -> _Fitted:
        """Return `fit(columns, response, rng)` for the given columns, or the `limit` most related to y.

        The groups of a selection share one result wherever their columns are the same and their `fit`
        objects are equal, so `fit` must be hashable and its result must not be modified.
        """
        return self._shared.fit(fit, self.given, limit)

    def delegate(
        self,
        statistic: str | Statistic,
        rng: Generator,
        *,
        response: Response | None = None,
        given: Columns | None = None,
    ) -> Scorer:
        """Prepare another statistic, by name or object, with the response or the given columns replaced."""
        from mscrt_core._choice import choose_statistic
        from mscrt_core._scoring import prepare_scorer
        from mscrt_core._sharing import SharedFits

        response = self.response if response is None else response
        layout = evolve(self.layout, response=response.kind)
        if given is not None:
            near = tuple(evolve(near, given=np.arange(len(given))) for near in layout.neighbours)
            layout = evolve(layout, given=given.columns, neighbours=near)
        given = self.given if given is None else given
        shared = SharedFits(given, response, int(rng.integers(2**63)))
        inner = Context(layout, given, response, self._draw, shared)
        return prepare_scorer(choose_statistic(statistic, layout), inner, rng)

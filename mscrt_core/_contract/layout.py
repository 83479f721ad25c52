"""The columns as a plugin is shown them. Nothing here leads to the response's values."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from attrs import evolve, field, frozen

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Column, Columns
from mscrt_core._contract.response import ResponseForm
from mscrt_core._contract.saved import Saved
from mscrt_core._contract.structure import Structure


class Lookup(Protocol):
    """The registry as a plugin uses it, to build another plugin's entry by name and with options."""

    def family(self, name: str, /, **options: Any) -> Any: ...

    def statistic(self, name: str, /, **options: Any) -> Any: ...

    def procedure(self, name: str, /, **options: Any) -> Any: ...


@frozen(eq=False)
class Neighbours:
    """The neighbours of one target column. Given them, it is independent of all other columns.

    Attributes:
        target: sorted positions in the target. These columns move too, so read their values from the state.
        given: sorted positions in the given columns.
    """

    target: Ints
    given: Ints


@frozen(eq=False, getstate_setstate=False)
class Layout(Saved):
    """Kinds and shapes, and no values: all that `unsupported` and an entry's `auto` may go by.

    Attributes:
        rows: n. A family is also shown the unlabeled rows, and a statistic is not.
        target: the t target columns.
        given: the columns that the test conditions on.
        neighbours: those of each target column. Without a graph, every other column is a neighbour.
        has_graph: whether there is a graph.
        movable: the target positions that a family is to redraw: those that are not constant, or those that
            another family has delegated.
        registry: through it, one plugin reaches another.
        response: the `form` of the response. None for a family, and in a goodness-of-fit test.
        checks_graph: whether this is a goodness-of-fit test, whose copies must follow the graph's model.
        structure: how the rows depend on each other. None where they are independent.
        screens: whether this is one of the many tests of a screen, where speed counts for more.
        derived: whether the target and its rows are the `features` that another statistic has delegated.
        strata: where the user says that the target was assigned at random, (n,) labels of the strata within which
            it was. Otherwise None.
        weights: the sampling weights (n,) of the labelled rows, of mean 1, or None. See `HasWeighted`.
        large_sample: whether a scorer may offer `HasLargeSampleScores`. That takes over 5,000 rows, no trial, and
            neither a family nor a statistic that the user has named.
        baseline: for start-stop rows and a target that is constant within subjects, (n,) the position of each row's
            subject's first row. Otherwise None.
    """

    rows: int
    target: tuple[Column, ...]
    given: tuple[Column, ...]
    neighbours: tuple[Neighbours, ...]
    has_graph: bool
    movable: tuple[int, ...]
    registry: Lookup = field(repr=False)
    response: ResponseForm | None = None
    checks_graph: bool = False
    structure: Structure | None = field(default=None, repr=False)
    screens: bool = False
    derived: bool = False
    strata: Ints | None = field(default=None, repr=False)
    weights: Floats | None = field(default=None, repr=False)
    large_sample: bool = False
    baseline: Ints | None = field(default=None, repr=False)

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
        """The same layout, with just the target columns at `positions` movable."""
        return evolve(self, movable=tuple(positions))


class _Followed(Protocol):
    def terms(self) -> Floats: ...

    def columns(self) -> Ints: ...


@frozen(eq=False)
class Covariates:
    """What a family sees, unlabeled rows included.

    Attributes:
        layout: the kinds, shapes and neighbours.
        target: the observed values (n, t), with categorical columns as codes.
        given: the given columns, with their values.
    """

    layout: Layout
    target: Floats
    given: Columns
    _followed: _Followed | None = field(default=None, repr=False)

    @property
    def knows_response(self) -> bool:
        """Whether `followed_terms` come from a fit of the response, so that finding none means something."""
        return self._followed is not None

    def followed_terms(self) -> Floats:
        """Functions (n, d) of the given columns that the response follows, for a family to add to its regressors.

        Under the null the target is independent of the response, so terms that were chosen on the response cost no
        exactness. There are none unless `auto` took the family for one response. They are fitted on first use.
        """
        return self._followed.terms() if self._followed else np.empty((self.layout.rows, 0))

    def followed_columns(self) -> Ints:
        """Likewise, the positions of the given columns that it follows, for a family that cannot hold them all."""
        return self._followed.columns() if self._followed else np.empty(0, dtype=np.intp)

    def only(self, positions: Sequence[int]) -> "Covariates":
        """The same data, for a family that is to redraw just the target columns at `positions`."""
        return evolve(self, layout=self.layout.only(positions))

"""Ising and Potts models, whose sufficient statistic is only the table of a column with each neighbour."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from attrs import evolve, field, frozen
from numpy.random import Generator

from mscrt_core import Covariates, InputError, Layout
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.discrete._kinds import involved, needs_discrete
from mscrt_plugins.discrete._moves import Moves, find_moves
from mscrt_plugins.discrete._permutation import Permutation, by_column, permutation

if TYPE_CHECKING:
    import pandas as pd

_PAIRWISE = "the log-odds of each target column's levels are a sum of one effect for each of its neighbours"
_STUCK = (
    "this family swaps values so that their counts with every given column (or neighbour in the graph) stay the "
    "same, and few such swaps exist here. Pass a sparser graph, give fewer columns, merge rare levels, add unlabeled "
    "rows, or raise the family's option effort"
)


@frozen(eq=False)
class Exchange:
    """Redraws one column, uniformly among the arrangements that keep its table with each neighbour.

    `given` (n, k) holds the given neighbours. The moves need not connect all such arrangements: the chain is
    reversible, and so the test exact, on whichever it reaches.
    """

    stuck: ClassVar[str] = _STUCK
    single_rows: Permutation
    given: Floats
    moves: Moves
    visits: int

    @property
    def columns(self) -> tuple[int, ...]:
        return self.single_rows.columns

    def sufficient_statistic(self, state: Floats) -> Floats:
        """The column's values in order, overall and within the levels of each neighbour."""
        tables = []
        for table in state:
            own = table[:, self.columns[0]]
            neighbours = np.column_stack([np.zeros(len(own)), self.given, table[:, self.single_rows.moving]])
            tables.append(np.concatenate([own[np.lexsort((own, other))] for other in neighbours.T]))
        return np.array(tables)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        from mscrt_plugins.discrete._swaps import exchange_batch

        rows = self.single_rows
        moves = self.moves
        # Rows, tuples, rows: a palindrome of reversible steps is reversible.
        values = np.ascontiguousarray(rows.redraw(state, rng)[:, :, 0])
        exchange_batch(values, by_column(state), rows.moving, moves.tuples, moves.bounds, self.visits, rng)
        halfway = np.concatenate([values[:, :, None], state[:, :, rows.moving]], axis=2)
        return evolve(rows, columns=(0,), moving=np.arange(1, halfway.shape[2])).redraw(halfway, rng)


def _exchanges(covariates: Covariates, effort: float) -> list[Exchange]:
    found: dict[bytes, tuple[Floats, Moves]] = {}
    updates = []
    for position in covariates.layout.movable:
        near = covariates.layout.neighbours[position]
        if (key := near.given.tobytes()) not in found:
            given = covariates.given.take(near.given).values
            found[key] = given, find_moves(given)
        given, moves = found[key]
        # About one tuple in ten can be exchanged, and fewer with each neighbour that must match as well.
        tuples = effort * 10 * len(given) * min(2 ** len(near.target), 4) if len(moves.tuples) else 0
        groups = len(moves.bounds) - 1
        visits = int(np.ceil(groups * min(tuples / max(len(moves.tuples), 1), 4 * effort)))
        updates.append(Exchange(permutation(covariates, [position], _PAIRWISE), given, moves, visits))
    return updates


def _check_effort(family: Ising | Potts, _attribute: object, effort: object) -> None:
    if isinstance(effort, bool) or not isinstance(effort, int | float | np.number) or not 0 < effort <= 1000:
        raise InputError(
            f"The option effort of the family {family.name!r} must be a number in (0, 1000], not {effort!r}."
        )


def _simulate(rows: int, levels: int, rng: Generator) -> tuple[Ints, list[tuple[str, str]]]:
    """Draw the columns a to e (rows, 5), all joined but a and e, by listing every configuration."""
    edges = [pair for pair in combinations(range(5), 2) if pair != (0, 4)]
    configurations = np.indices([levels] * 5).reshape(5, -1).T
    weights = np.exp(0.3 * np.sum([configurations[:, a] == configurations[:, b] for a, b in edges], axis=0))
    drawn = rng.choice(configurations, size=rows, p=weights / weights.sum())
    return drawn, [("abcde"[a], "abcde"[b]) for a, b in edges]


@frozen
class Potts:
    """Exchanges the levels of categorical columns, keeping only their table with each neighbour.

    It moves where `discrete` is frozen by many neighbours, at the price of assuming that they do not
    interact. `effort` multiplies the number of exchanges tried in a sweep.
    """

    name: ClassVar[str] = "potts"
    assumption: ClassVar[str] = _PAIRWISE
    effort: float = field(default=1.0, validator=_check_effort)

    def unsupported(self, layout: Layout) -> str | None:
        return needs_discrete(involved(layout))

    def updates(self, covariates: Covariates) -> list[Exchange]:
        return _exchanges(covariates, self.effort)

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
        import pandas as pd

        codes, graph = _simulate(rows, 3, rng)
        return pd.DataFrame(np.array(["red", "green", "blue"])[codes], columns=list("abcde")), graph


@frozen
class Ising:
    """Exchanges the values of binary columns, keeping only their table with each neighbour.

    This is `potts` for two levels: each target column follows a logistic regression on its neighbours.
    """

    name: ClassVar[str] = "ising"
    assumption: ClassVar[str] = "each target column's log-odds are a sum of one effect for each of its neighbours"
    effort: float = field(default=1.0, validator=_check_effort)

    def unsupported(self, layout: Layout) -> str | None:
        for column in (layout.target[j] for j in layout.movable):
            if len(column.levels) > 2:
                count = len(column.levels)
                return f"it needs binary target columns, but {column.name!r} has {count} levels; use 'potts'"
        return needs_discrete(involved(layout))

    def updates(self, covariates: Covariates) -> list[Exchange]:
        return _exchanges(covariates, self.effort)

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
        import pandas as pd

        codes, graph = _simulate(rows, 2, rng)
        return pd.DataFrame(codes, columns=list("abcde")), graph

"""The targets and the responses of a screen, and which of them meet."""

from collections.abc import Hashable, Iterator
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from attrs import field, frozen
from pandas.api.types import is_list_like

from mscrt_core import InputError
from mscrt_core.arrays import Ints, require_memory
from mscrt_core.display import listing, suggestion
from mscrt_core.engine import Outcome, Table

# About what a pair's results take, in numbers of 8 bytes, while they are gathered.
_NUMBERS_PER_PAIR = 40
_CELLS = 2**21

NamedPairs = tuple[list[Hashable], list[Hashable]]
"""The names of each pair's target, and of its response."""


@frozen(eq=False)
class Members:
    """Named sets of columns of a `table`: the targets, or the responses.

    By their numbers, some responses were `declared`, and for others a reading is `implied` by their dtype.
    """

    table: Table
    names: list[Hashable]
    positions: list[list[int]]
    declared: dict[int, Outcome] = field(factory=dict)
    implied: dict[int, Outcome] = field(factory=dict)

    @classmethod
    def of(cls, wanted: Any, table: Table, argument: str, *, grouped: bool) -> "Members":
        """`wanted` names columns of the `table`, or is a table of its own."""
        if grouped and isinstance(wanted, list | tuple) and any(isinstance(each, list) for each in wanted):
            wanted = {"+".join(map(str, each)) if is_list_like(each) else each: each for each in wanted}
        if grouped and (groups := table.groups(wanted, argument)) is not None:
            found = cls(table, list(groups), [table.find(each, f"Target {name!r}") for name, each in groups.items()])
        elif getattr(wanted, "ndim", 0) == 2 or hasattr(wanted, "columns"):
            own = table.beside(wanted, argument)
            found = cls(own, own.names.tolist(), [[j] for j in range(len(own.names))])
        else:
            columns = table.find(wanted, argument)
            found = cls(table, table.names[columns].tolist(), [[j] for j in columns])
        if not found.names or not all(found.positions):
            raise InputError(f"{argument} is empty, or has an empty group. Name at least one column.")
        return found

    def adding(self, wanted: Any, argument: str) -> tuple["Members", list[int]]:
        """These and any further columns of the table that `wanted` names, and the numbers of all that it names."""
        known = {name: number for number, name in enumerate(self.names)}
        names = list(wanted) if is_list_like(wanted) else [wanted]
        if not names or not all(isinstance(name, Hashable) and not isinstance(name, bool | np.bool_) for name in names):
            raise InputError(f"{argument} must be a list of one or more names of targets.")
        more = self.table.find([name for name in names if name not in known], argument)
        members = Members(self.table, [*self.names, *self.table.names[more]], [*self.positions, *([j] for j in more)])
        return members, [*(known[name] for name in names if name in known), *range(len(known), len(members.names))]

    @property
    def batch_size(self) -> int:
        """So many columns are read at a time. Resume files hold a digest of such parts, so it must not change."""
        return max(1, _CELLS // max(self.table.rows, 1))

    def batches(self, numbers: Ints) -> Iterator[Ints]:
        return (numbers[start : start + self.batch_size] for start in range(0, len(numbers), self.batch_size))

    def columns(self, numbers: Ints) -> list[int]:
        """The positions of these members' columns, in their order."""
        return [j for number in numbers.tolist() for j in self.positions[number]]

    def encode(self, numbers: Ints) -> tuple[Any, Ints]:
        """These members' columns side by side, as from `Table.encode`, and how many each has. Groups may overlap."""
        columns = self.columns(numbers)
        widths = np.array([len(self.positions[number]) for number in numbers.tolist()])
        if len(set(columns)) == len(columns):
            return self.table.encode(columns), widths
        distinct, places = np.unique(columns, return_inverse=True)
        return self.table.encode(distinct).take(places.tolist()), widths

    def parts(self, numbers: Ints) -> Iterator[Any]:
        """The columns of these members as from `Table.encode`, each once, in the table's order and in batches."""
        return map(self.table.encode, self.batches(np.unique(self.columns(np.unique(numbers))).astype(np.intp)))

    def source(self, number: int) -> Any:
        """The columns of a declared or implied response, as from `Outcome.read`. None for any other."""
        outcome = self.declared.get(number) or self.implied.get(number)
        return outcome and outcome.read(self.table)

    def columns_in(self, table: Table) -> set[int]:
        return {j for each in self.positions for j in each} if self.table is table else set()


def evenly(numbers: Ints, count: int) -> Ints:
    """At most `count` of the `numbers`, from all along them."""
    return numbers[np.linspace(0, len(numbers) - 1, min(count, len(numbers))).astype(int)]


def named_pairs(pairs: Any) -> NamedPairs:
    if hasattr(pairs, "columns"):
        table = Table.of(pairs, "pairs")
        titled = {"target", "response"} <= set(table.names)
        positions = table.find(["target", "response"], "pairs") if titled else range(min(2, len(table.names)))
        pairs = table.frame(positions).itertuples(index=False)
    rows = [tuple(pair) if is_list_like(pair) else () for pair in pairs] if is_list_like(pairs) else []
    if not rows or any(len(row) != 2 or not all(isinstance(name, Hashable) for name in row) for row in rows):
        raise InputError("pairs must be a list of (target, response), or a frame with those two columns.")
    return [row[0] for row in rows], [row[1] for row in rows]


def number_pairs(named: NamedPairs | None, targets: Members, responses: Members) -> Ints:
    """(m, 2) positions among the targets and the responses. Of all pairs, none holds a column twice."""
    if named is None:
        count = len(targets.names) * len(responses.names)
        require_memory(count * _NUMBERS_PER_PAIR, f"A screen of {count:,} pairs", "Name fewer with pairs= (--pairs).")
        pairs = np.indices((len(targets.names), len(responses.names))).reshape(2, -1).T
    else:
        pairs = np.column_stack([_numbers(named[0], targets, "target"), _numbers(named[1], responses, "response")])
    own = np.zeros(len(pairs), dtype=bool)
    if targets.table is responses.table:
        width = len(targets.table.names)
        held = [number * width + j for number, each in enumerate(targets.positions) for j in each]
        for columns in map(np.array, zip_longest(*responses.positions, fillvalue=-1)):
            own |= np.isin(pairs[:, 0] * width + columns[pairs[:, 1]], held) & (columns >= 0)[pairs[:, 1]]
    if named is None:
        if own.all():
            raise InputError("Every target holds every response, so there is no pair to test. Name other columns.")
        return pairs[~own]
    for wrong, problem in ((own, "whose target holds its response"), (pd.DataFrame(pairs).duplicated(), "twice")):
        for k in np.flatnonzero(wrong)[:1].tolist():
            raise InputError(f"pairs names {(named[0][k], named[1][k])!r} {problem}. Remove it.")
    return pairs


def _numbers(names: list[Hashable], members: Members, role: str) -> Ints:
    known = {name: number for number, name in enumerate(members.names)}
    for name in (name for name in names if name not in known):
        hint = suggestion(name, known) or f" They are {listing(known)}."
        raise InputError(
            f"pairs names {name!r}, which is not among the {role}s; each pair is (target, response).{hint}"
        )
    return np.array([known[name] for name in names], dtype=np.intp)

"""One table from several files, whose rows are matched by name and whose stored columns stay in them."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import define, field, frozen

from mscrt_core import InputError, Note, Registry, read_table
from mscrt_core.arrays import Ints
from mscrt_core.display import listing
from mscrt_core.engine import Match, Table
from mscrt_core.hookspecs import StoredColumns


@frozen(eq=False)
class _Renamed:
    columns: StoredColumns
    about: pd.DataFrame

    def complete(self, positions: Ints) -> bool:
        return self.columns.complete(positions)

    def read(self, positions: Ints) -> Any:
        return self.columns.read(positions)


@define(eq=False)
class Joined:
    """The `data`, and a `frame` of them with the columns of other files. `keys` are the columns that named the rows."""

    data: pd.DataFrame
    frame: pd.DataFrame
    keys: list[Hashable] = field(factory=list)
    notes: list[str] = field(factory=list)
    _stored: list[tuple[StoredColumns, Ints | None]] = field(factory=list)

    @classmethod
    def of(cls, data: pd.DataFrame) -> "Joined":
        """The frame may be one that was read with `stream`."""
        stored = data.attrs.get("stored")
        return cls(data, data, stored=[] if stored is None else [(stored, None)])

    def add(self, other: pd.DataFrame, path: Path, match: Match, uses: Callable[[str], bool]) -> None:
        """The `match` is of the data with the other frame. Rows that it lacks are left out."""
        rows = match.rows[found := match.rows >= 0]
        self.keep(found)
        self.keys += match.keys
        in_order = np.array_equal(rows, np.arange(len(other)))
        if (stored := other.attrs.get("stored")) is not None:
            self._stored.append((self._apart(stored, path, uses), None if in_order else rows))
        shared = self.frame.columns.intersection(other.columns).tolist()
        if both := [name for name in shared if name not in match.other_keys]:
            self.notes.append(f"The column {listing(both)} is in {path} too. The data's own was used.")
        other = (other if in_order else other.take(rows)).drop(columns=shared)
        self.keys += [name for name in match.other_keys if name not in shared]
        self.frame = pd.concat([self.frame, other.set_axis(self.frame.index)], axis=1)

    def keep(self, found: Any) -> None:
        """Keep the rows that this mask marks."""
        if not found.all():
            self.data = self.data[found]
            self.frame = self.frame[found]
            self._stored = [
                (each, np.flatnonzero(found) if rows is None else rows[found]) for each, rows in self._stored
            ]

    def table(self) -> Table:
        table = Table.of(self.frame)
        for columns, rows in self._stored:
            table = table.with_stored(columns, rows)
        if table.names.has_duplicates:
            repeated = listing(table.names[table.names.duplicated()].unique())
            raise InputError(f"The files have a duplicated column name: {repeated}. Give each column its own.")
        return table

    def _apart(self, stored: StoredColumns, path: Path, uses: Callable[[str], bool]) -> StoredColumns:
        """Variants that are not in use may have the names of others."""
        names = stored.about.index
        earlier = [self.frame.columns, *(each.about.index for each, _ in self._stored)]
        if not (taken := {name for each in earlier for name in names.intersection(each) if not uses(name)}):
            return stored
        return _Renamed(stored, stored.about.rename(index={name: f"{name} ({path})" for name in taken}))


def with_targets_read(
    arguments: Mapping[str, Any], registry: Registry
) -> tuple[Mapping[str, Any], list[Any], list[str]]:
    """The arguments of `screen`, with the columns of any file that `targets` names joined to X.

    Also return the columns that are not to be given unasked, and notes.
    """
    X = arguments["X"]
    path = arguments["targets"]
    if not isinstance(path, PathLike):
        return arguments, [], []
    if not isinstance(X, pd.DataFrame):
        raise InputError("Where targets is a file, X must be a pandas frame, whose index or a column names its rows.")
    other = read_table(path, stream=True, row_names=True, registry=registry)
    joined = Joined(X, X)
    stored = other.attrs.get("stored")
    match = _match(X, other, str(path))
    if match.absent:
        raise InputError(f"{match.absent} Remove those rows from X.")
    # Beside the variants, a PLINK file has a sex and a phenotype, which X may have too.
    joined.add(
        other if stored is None else other.drop(columns=X.columns, errors="ignore"),
        Path(path),
        match,
        lambda name: True,
    )
    own = other.columns.difference(list(match.other_keys), sort=False)
    targets = (own if stored is None else stored.about.index).tolist()
    notes: list[str] = list(map(Note, [*other.attrs["notes"], match.sentence, *joined.notes]))
    unused = list(dict.fromkeys([*joined.keys, *other.columns.difference(X.columns)]))
    return {**arguments, "X": joined.table(), "targets": targets}, unused, notes


def _match(X: pd.DataFrame, other: pd.DataFrame, file: str) -> Match:
    """In Python, an index with a name settles which is the key."""
    try:
        return Match.of(X, other, file)
    except InputError as error:
        if None not in X.index.names:
            with suppress(InputError):
                return Match.of(X, other, file, key=(["rownames"], list(map(str, X.index.names))))
        advice = "In Python, state the key with X.set_index(key), or pass the targets as a frame in X's order."
        raise InputError(f"{error} {advice}") from None

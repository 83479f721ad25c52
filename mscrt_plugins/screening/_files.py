"""One table from several files, whose rows are matched by name and whose stored columns stay in them."""

from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import define, field

from mscrt_core import InputError, Note, Registry, read_table
from mscrt_core.arrays import Ints
from mscrt_core.display import listing
from mscrt_core.engine import Table
from mscrt_core.hookspecs import StoredColumns

# Identifiers stand among the first columns.
_KEYS_TRIED = 30


@define(eq=False)
class Joined:
    """A `frame` and the columns of other files. `keys` are its columns that named their rows."""

    frame: pd.DataFrame
    keys: list[Hashable] = field(factory=list)
    notes: list[str] = field(factory=list)
    _stored: list[tuple[StoredColumns, Ints | None]] = field(factory=list)

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Joined":
        """The frame may be one that was read with `stream`."""
        stored = frame.attrs.get("stored")
        return cls(frame, stored=[] if stored is None else [(stored, None)])

    def add(self, other: pd.DataFrame, path: Path) -> None:
        """Rows are matched by name where the other file has names, and otherwise by their order."""
        rows = self._rows(other.index, path)
        if (stored := other.attrs.get("stored")) is not None:
            self._stored.append((stored, rows))
        if shared := self.frame.columns.intersection(other.columns).tolist():
            self.notes.append(f"The column {listing(shared)} is in {path} too. The data's own was used.")
        other = (other if rows is None else other.take(rows)).drop(columns=shared)
        self.frame = pd.concat([self.frame, other.set_axis(self.frame.index)], axis=1)

    def table(self) -> Table:
        table = Table.of(self.frame)
        for columns, rows in self._stored:
            table = table.with_stored(columns, rows)
        if table.names.has_duplicates:
            repeated = listing(table.names[table.names.duplicated()].unique())
            raise InputError(f"The files have a duplicated column name: {repeated}. Give each column its own.")
        return table

    def _rows(self, known: pd.Index, path: Path) -> Ints | None:
        """The places of the frame's rows among the `known` ones. None if they are the same."""
        if isinstance(known, pd.RangeIndex):
            if len(known) != len(self.frame):
                raise InputError(
                    f"{path} has {len(known):,} rows and the data have {len(self.frame):,}. Give it the same."
                )
            self.notes.append(f"The rows of {path} have no names, and were paired with the data's by their order.")
            return None
        key, names = _row_names(self.frame, known, path)
        self.keys += [key] * (key is not None)
        if unused := len(known) - len(names):
            self.notes.append(f"{unused:,} rows of {path} are not in the data, and were left out.")
        rows = known.get_indexer(names)
        return None if np.array_equal(rows, np.arange(len(known))) else rows


def with_targets_read(
    arguments: Mapping[str, Any], registry: Registry
) -> tuple[Mapping[str, Any], list[Any], list[str]]:
    """The arguments of `screen`, with the columns of any file that `targets` names joined to X.

    Also return the columns that are not to be given unasked, and notes.
    """
    X, path = arguments["X"], arguments["targets"]
    if not isinstance(path, PathLike):
        return arguments, [], []
    if not isinstance(X, pd.DataFrame):
        raise InputError("Where targets is a file, X must be a pandas frame, whose index or a column names its rows.")
    other = read_table(path, stream=True, registry=registry)
    joined, stored = Joined(X), other.attrs.get("stored")
    # Beside the variants, a PLINK file has a sex and a phenotype, which X may have too.
    joined.add(other if stored is None else other.drop(columns=X.columns, errors="ignore"), Path(path))
    targets = (other.columns if stored is None else stored.about.index).tolist()
    notes: list[str] = list(map(Note, [*other.attrs["notes"], *joined.notes]))
    unused = [*joined.keys, *other.columns.difference(X.columns)]
    return {**arguments, "X": joined.table(), "targets": targets}, unused, notes


def _row_names(table: pd.DataFrame, known: pd.Index, path: Path) -> tuple[Any, pd.Index]:
    """The table's index, or else the column, whose every value is one of the `known` names."""
    if not known.is_unique:
        raise InputError(f"{path} names two rows {known[known.duplicated()][0]!r}. Give each its own name.")
    places = {} if isinstance(table.index, pd.RangeIndex) else {None: table.index.to_series()}
    places |= {name: table[name] for name in table.columns[:_KEYS_TRIED].unique() if table[name].ndim == 1}
    for key, values in places.items():
        names = pd.Index(
            values.map(lambda value: f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)),
            dtype=object,
        )
        if names.is_unique and names.isin(known).all():
            return key, names
    raise InputError(
        f"{path} names its rows, as {listing(known, 2)}. Give the data a column with such a name for every row."
    )

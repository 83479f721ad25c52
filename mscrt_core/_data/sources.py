"""The columns of a screen, from frames, arrays and sparse matrices. Only one at a time is made dense."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from mscrt_core._contract.errors import InputError
from mscrt_core._data.frames import as_frame, find_columns, group_members, is_name


@frozen(eq=False)
class Source:
    """`data` is a frame, or a scipy matrix of compressed columns, which are named by position."""

    data: Any
    names: pd.Index
    indexed: bool

    @classmethod
    def of(cls, data: Any, argument: str) -> "Source":
        if not hasattr(data, "tocsc"):
            frame = as_frame(data, argument)
            return cls(frame, frame.columns, isinstance(data, pd.DataFrame))
        if data.ndim != 2 or data.dtype.kind not in "biuf":
            raise InputError(f"{argument} must be a matrix of real numbers, with a column for each variable.")
        return cls(data.tocsc(), pd.RangeIndex(data.shape[1]), indexed=False)

    @property
    def rows(self) -> int:
        return int(self.data.shape[0])

    def frame(self, positions: list[int]) -> pd.DataFrame:
        """These columns, dense, with the rows numbered from 0."""
        columns = {k: self._column(j) for k, j in enumerate(positions)}
        return pd.DataFrame(columns, pd.RangeIndex(self.rows), copy=False).set_axis(self.names[positions], axis=1)

    def _column(self, position: int) -> Any:
        if isinstance(self.data, pd.DataFrame):
            values = self.data.iloc[:, position].array
            return values.to_dense() if isinstance(values, pd.arrays.SparseArray) else values
        part = slice(*self.data.indptr[position : position + 2])
        return np.bincount(self.data.indices[part], self.data.data[part], self.rows)

    def require_rows_of(self, other: "Source", argument: str) -> None:
        if self.rows != other.rows:
            transposed = f" Its columns are as many: pass {argument}.T." * (len(self.names) == other.rows)
            raise InputError(f"{argument} has {self.rows:,} rows and X has {other.rows:,}.{transposed}")
        if self.indexed and other.indexed and not self.data.index.equals(other.data.index):
            raise InputError(
                f"The index of {argument} differs from that of X, so their rows may not match. Align them with "
                f"{argument}.loc[X.index], or pass {argument}.to_numpy() to pair rows by position."
            )


@frozen(eq=False)
class Members:
    """Named sets of columns of a `source`: the targets, or the responses."""

    source: Source
    names: list[Hashable]
    positions: list[list[int]]

    @classmethod
    def of(cls, wanted: Any, table: Source, argument: str, *, grouped: bool) -> "Members":
        """`wanted` names columns of the `table`, or is a table of its own."""
        if grouped and (framed := group_members(wanted, argument)) is not None:
            wanted = framed
        if getattr(wanted, "ndim", 0) == 2 or hasattr(wanted, "columns"):
            (own := Source.of(wanted, argument)).require_rows_of(table, argument)
            found = cls(own, own.names.tolist(), [[j] for j in range(len(own.names))])
        elif grouped and isinstance(wanted, Mapping):
            positions = [find_columns(each, table.names, f"Target {name!r}") for name, each in wanted.items()]
            found = cls(table, list(wanted), positions)
        elif grouped and isinstance(wanted, list | tuple) and any(isinstance(each, list) for each in wanted):
            named = {each if is_name(each) else "+".join(map(str, each)): each for each in wanted}
            return cls.of(named, table, argument, grouped=True)
        else:
            columns = find_columns(wanted, table.names, argument)
            found = cls(table, table.names[columns].tolist(), [[j] for j in columns])
        if not found.names or not all(found.positions):
            raise InputError(f"{argument} is empty, or has an empty group. Name at least one column.")
        return found

    def columns_in(self, table: Source) -> set[int]:
        return {j for each in self.positions for j in each} if self.source is table else set()

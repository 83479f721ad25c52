"""The user's table, from which columns are found by name and read on demand."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.response import Response, ResponseKind
from mscrt_core._data.codes import MissingCodes
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.frames import NoSuchColumnError, as_frame, find_columns, group_members, is_factor
from mscrt_core._data.responses import build_response, looks_like_counts

_EMPTY_CELLS = " pandas takes the empty cells of these sparse columns for missing. If they are 0, pass X.fillna(0)."


@frozen(eq=False)
class Table:
    """A frame, array or sparse matrix. Only the columns that are read are made dense.

    Attributes:
        names: those of the columns, or their positions in an array or matrix.
        index: that of a pandas frame, which other inputs must share. Otherwise None.

    Examples:
        >>> from mscrt_core.engine import Table
        >>> table = Table.of({"dose": [1.5, -9, 2.0], "arm": ["a", "b", "a"]}, missing_codes=-9)
        >>> table.encode(table.find("dose", "target")).incomplete_rows(allowed=True).tolist()
        [False, True, False]
    """

    _data: Any
    names: pd.Index
    index: pd.Index | None
    _codes: MissingCodes = field(factory=MissingCodes)
    _categorical: frozenset[Hashable] = frozenset()

    @classmethod
    def of(cls, data: Any, argument: str = "X", *, categorical: Any = (), missing_codes: Any = None) -> "Table":
        """View `data`, which messages call `argument`. The two options are as in `crt`."""
        if not hasattr(data, "tocsc"):
            frame = as_frame(data, argument)
            table = cls(frame, frame.columns, frame.index if frame is data else None)
        elif data.ndim == 2 and data.dtype.kind in "biuf":
            table = cls(data.tocsc(), pd.RangeIndex(data.shape[1]), None)
        else:
            raise InputError(f"{argument} must be a matrix of real numbers, with a column for each variable.")
        declared = table.names[table.find(() if categorical is None else categorical, "categorical")]
        return evolve(table, codes=MissingCodes.of(missing_codes), categorical=frozenset(declared))

    @property
    def rows(self) -> int:
        """The number of rows."""
        return int(self._data.shape[0])

    def beside(self, data: Any, argument: str) -> "Table":
        """View more columns of the same rows, to be read with the same options."""
        other = evolve(Table.of(data, argument), codes=self._codes, categorical=self._categorical)
        if other.rows != self.rows:
            transposed = f" Its columns are as many: pass {argument}.T." * (len(other.names) == self.rows)
            raise InputError(f"{argument} has {other.rows:,} rows and X has {self.rows:,}.{transposed}")
        self._require_index(other.index, argument)
        return other

    def require_coded(self, others: Iterable[Hashable] = ()) -> None:
        """Refuse `missing_codes` for a column that is neither in this table nor among the `others`."""
        if self._codes.by_column:
            self._codes.require_columns([*self.names, *others])

    def find(self, names: Any, argument: str) -> list[int]:
        """The positions of one name or several, which the user passed as `argument`."""
        try:
            return find_columns(names, self.names, argument)
        except NoSuchColumnError as error:
            if isinstance(error.name, str) and isinstance(self._data, pd.DataFrame):
                _refuse_row_name(error.name, self._data)
            raise

    @staticmethod
    def groups(groups: Any, argument: str) -> dict[Hashable, Any] | None:
        """{name: columns} from a mapping, or from a frame with the columns column and group. Otherwise None."""
        return dict(groups) if isinstance(groups, Mapping) else group_members(groups, argument)

    def frame(self, positions: Sequence[int] | Ints) -> pd.DataFrame:
        """These columns as the user has them, with NaN for each declared code."""
        return self._codes.removed_from(_dense(self._raw(positions)), self._categorical)

    def encode(self, positions: Sequence[int] | Ints, *, levels: bool = False) -> Encoded:
        """These columns as numbers, with NaN where missing. With `levels`, all are read as categorical."""
        if len(positions) == 1 and not levels and (plain := self._plain(positions[0])):
            return plain
        frame = self._raw(positions)
        declared = set(frame.columns) if levels else self._categorical
        encoded = encode(self._codes.removed_from(_dense(frame), declared), declared)
        return evolve(encoded, hint=_EMPTY_CELLS) if any(map(_lacks_zeros, frame.dtypes)) else encoded

    def read(self, positions: Sequence[int], rows: Ints, *, levels: bool = False, fill: bool = False) -> Columns:
        """These columns in the `rows`, which decide their kinds.

        With `fill`, a missing cell takes the commonest value of its column. Otherwise it is refused.
        """
        encoded = self.encode(positions, levels=levels)
        encoded = evolve(encoded, values=np.asfortranarray(encoded.values[rows]))
        for column in encoded.values.T if encoded.incomplete_rows(allowed=fill).any() else ():
            absent = np.isnan(column)
            seen, counts = np.unique(column[~absent], return_counts=True)
            column[absent] = seen[counts.argmax()] if len(seen) else 0
        return encoded.to_columns(np.ones(len(rows), dtype=bool))

    def response(self, position: int, rows: Ints, kind: ResponseKind | None = None) -> Response | None:
        """One column as a response of this `kind`, or of that which its values suggest. None if it is constant."""
        columns = self.read([position], rows, levels=kind in ("binary", "multiclass"))
        if len(columns[0].levels) == 1:
            return None
        response = build_response(columns, kind)
        return evolve(response, kind="count") if kind is None and looks_like_counts(response) else response

    def _plain(self, position: int) -> Encoded | None:
        """A column of numbers that needs no decoding. A screen reads many, and a frame would cost more than a test."""
        name = self.names[position]
        if name in self._categorical or self._codes.as_text(name):
            return None
        if isinstance(self._data, pd.DataFrame):
            column = self._data.iloc[:, position].array
            values = np.asarray(column)
            if values.dtype.kind not in "biuf" or is_factor(column.dtype) or _lacks_zeros(column.dtype):
                return None
        else:
            part = slice(*self._data.indptr[position : position + 2])
            values = np.bincount(self._data.indices[part], self._data.data[part], self.rows)
        return Encoded([name.item() if isinstance(name, np.generic) else name], values.astype(float)[:, None], {})

    def _raw(self, positions: Sequence[int] | Ints) -> pd.DataFrame:
        if not isinstance(self._data, pd.DataFrame):
            values = self._data[:, positions].toarray().astype(float)
            return pd.DataFrame(values, columns=self.names.take(positions), copy=False)
        return self._data.take(positions, axis=1)

    def _require_index(self, index: pd.Index | None, argument: str) -> None:
        if self.index is not None and index is not None and not index.equals(self.index):
            raise InputError(
                f"The index of {argument} differs from that of X, so their rows may not match. Align them with "
                f"{argument}.loc[X.index], or pass {argument}.to_numpy() to pair rows by position."
            )


def _lacks_zeros(dtype: Any) -> bool:
    return isinstance(dtype, pd.SparseDtype) and pd.isna(dtype.fill_value)


def _dense(frame: pd.DataFrame) -> pd.DataFrame:
    if not any(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes):
        return frame
    arrays = (column.array for _, column in frame.items())
    dense = (each.to_dense() if isinstance(each, pd.arrays.SparseArray) else each for each in arrays)
    return pd.DataFrame(dict(enumerate(dense)), frame.index, copy=False).set_axis(frame.columns, axis=1)


def _refuse_row_name(name: str, frame: pd.DataFrame) -> None:
    places = [frame.index, *(frame.iloc[:, j].array for j in range(min(frame.shape[1], 2)))]
    for j, names in enumerate(places):
        if (pd.Index(names).astype(object) == name).sum() == 1:
            code = f"X.set_index({frame.columns[j - 1]!r}).T" if j else "X.T"
            raise InputError(
                f"{name!r} is the name of a row, not of a column, so the table seems to be transposed. It "
                f"needs a row for each sample and a column for each variable: in pandas, {code}."
            ) from None

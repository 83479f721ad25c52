"""The user's table, from which columns are found by name and read on demand."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.reader import StoredColumns
from mscrt_core._contract.response import Response, ResponseKind
from mscrt_core._data.codes import MissingCodes
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.frames import NoSuchColumnError, as_frame, find_columns, group_members, is_factor

_EMPTY_CELLS = " pandas takes the empty cells of these sparse columns for missing. If they are 0, pass X.fillna(0)."


@frozen(eq=False)
class _Stored:
    """Columns of a table from the position `first` on. `rows` are those of the file that it has, or None for all."""

    columns: StoredColumns
    first: int
    rows: Ints | None

    def holds(self, positions: Ints) -> Any:
        return (positions >= self.first) & (positions < self.first + len(self.columns.about))

    def read(self, positions: Ints) -> Any:
        values = self.columns.read(positions - self.first)
        return (values if self.rows is None else values.take(self.rows, axis=1)).T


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
    _stored: tuple[_Stored, ...] = ()

    @classmethod
    def of(cls, data: Any, argument: str = "X", *, categorical: Any = (), missing_codes: Any = None) -> "Table":
        """View `data`, which messages call `argument`. The two options are as in `crt`."""
        if isinstance(data, Table):
            table = data
        elif not hasattr(data, "tocsc"):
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

    @property
    def factors(self) -> set[int]:
        """The positions of the pandas Categoricals."""
        dtypes = self._data.dtypes if isinstance(self._data, pd.DataFrame) else ()
        return {j for j, dtype in enumerate(dtypes) if isinstance(dtype, pd.CategoricalDtype)}

    def beside(self, data: Any, argument: str) -> "Table":
        """View more columns of the same rows, to be read with the same options."""
        other = evolve(Table.of(data, argument), codes=self._codes, categorical=self._categorical)
        if other.rows != self.rows:
            transposed = f" Its columns are as many: pass {argument}.T." * (len(other.names) == self.rows)
            raise InputError(f"{argument} has {other.rows:,} rows and X has {self.rows:,}.{transposed}")
        self._require_index(other.index, argument)
        return other

    def with_stored(self, columns: StoredColumns, rows: Ints | None = None) -> "Table":
        """The same frame with more columns, under new names. `rows` (n,) are its rows' places in their file."""
        names = pd.Index([*self.names, *columns.about.index], dtype=object, tupleize_cols=False)
        return evolve(self, names=names, stored=(*self._stored, _Stored(columns, len(self.names), rows)))

    def complete(self, positions: Sequence[int] | Ints) -> bool:
        """Whether these are stored columns of which their file says, unread, that every cell is an ordinary number."""
        at = np.asarray(positions, dtype=np.intp)
        stored = self._holder(at)
        return bool(stored and not self._codes.numbers and stored.columns.complete(at - stored.first))

    def about(self, positions: Ints) -> pd.DataFrame:
        """What their files say of the stored columns among these, with a row for each of the `positions`."""
        parts = [each.columns.about.set_axis(each.first + np.arange(len(each.columns.about))) for each in self._stored]
        return (pd.concat(parts) if parts else pd.DataFrame()).reindex(positions).reset_index(drop=True)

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
        """These columns as numbers, with NaN where missing. With `levels`, all are read as categorical.

        Stored columns keep the precision of their file.
        """
        if not levels and (plain := self._plain(np.asarray(positions, dtype=np.intp))):
            return plain
        frame = self._raw(positions)
        declared = set(frame.columns) if levels else self._categorical
        encoded = encode(self._codes.removed_from(_dense(frame), declared), declared)
        return evolve(encoded, hint=_EMPTY_CELLS) if any(map(_lacks_zeros, frame.dtypes)) else encoded

    def read(self, positions: Sequence[int], rows: Ints, *, levels: bool = False, fill: bool = False) -> Columns:
        """These columns in the `rows`, which decide their kinds.

        With `fill`, a missing cell takes the commonest value of its column. Otherwise it is refused.
        """
        return self.encode(positions, levels=levels).columns(rows, fill=fill)

    def response(self, position: int, rows: Ints, kind: ResponseKind | None = None) -> Response | None:
        """One column as a response of this `kind`, or of that which its values suggest. None if it is constant."""
        return self.encode([position], levels=kind in ("binary", "multiclass")).response(rows, kind)

    def _has_options(self, positions: Ints) -> bool:
        named = self._categorical | self._codes.by_column.keys()
        return bool(named) and not named.isdisjoint(self.names[positions])

    def _holder(self, positions: Ints) -> _Stored | None:
        """The file that has all these columns, if they need no decoding."""
        stored = next((each for each in self._stored if each.holds(positions).all()), None)
        return stored if len(positions) and not self._has_options(positions) else None

    def _plain(self, positions: Ints) -> Encoded | None:
        """Columns of numbers that need no decoding. A screen reads many, and a frame would cost more than a test."""
        if stored := self._holder(positions):
            values = stored.read(positions)
            if codes := self._codes.numbers:
                values[np.isin(values, np.array(codes, values.dtype))] = np.nan
            return Encoded(self.names[positions].tolist(), values, {})
        if len(positions) != 1 or self._codes.everywhere or self._has_options(positions):
            return None
        position = positions[0]
        if isinstance(self._data, pd.DataFrame):
            column = self._data.iloc[:, position].array
            values = np.asarray(column)
            if values.dtype.kind not in "biuf" or is_factor(column.dtype) or _lacks_zeros(column.dtype):
                return None
        else:
            part = slice(*self._data.indptr[position : position + 2])
            values = np.bincount(self._data.indices[part], self._data.data[part], self.rows)
        return Encoded(self.names[positions].tolist(), values.astype(float)[:, None], {})

    def _raw(self, positions: Sequence[int] | Ints) -> pd.DataFrame:
        if not isinstance(self._data, pd.DataFrame):
            values = self._data[:, positions].toarray().astype(float)
            return pd.DataFrame(values, columns=self.names.take(positions), copy=False)
        if not self._stored:
            return self._data.take(positions, axis=1)
        at = np.asarray(positions, dtype=np.intp)
        parts = [self._data.take(at[at < self._stored[0].first], axis=1)]
        for each in self._stored:
            own = at[each.holds(at)]
            parts.append(pd.DataFrame(each.read(own), self._data.index, self.names[own]))
        return pd.concat(parts, axis=1)[self.names[at]]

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

"""From a frame of any dtypes to numbers, with a kind for each column."""

import re
from collections.abc import Collection, Hashable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Column, Columns
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.response import Response, ResponseKind
from mscrt_core._data.dates import as_days
from mscrt_core._data.frames import is_factor
from mscrt_core._data.options import MAX_LEVELS
from mscrt_core._data.responses import build_response, looks_like_counts

_MOST_DISCRETE_LEVELS = 10
_NUMBERS = (Real, Decimal, np.bool_)
_IF_MISSING = (
    'In a test, missing="impute" (--missing impute) keeps every row that it validly can, and missing="drop" (--missing '
    "drop) keeps the complete ones. Do not fill in a mean: that leaves confounding, and gives false discoveries."
)
_LIMIT = re.compile(r"\s*([<>≤≥]|(below |b)?(lod|lo?q|dl)$|n\.?d\.?$)", re.IGNORECASE)


@frozen(eq=False)
class Encoded:
    """Values (n, k) with NaN where missing; `labels` holds the levels of the categorical columns, by position.

    `dated` names the columns that were turned into days. `hint` ends the refusal of missing values.
    """

    names: Sequence[Hashable]
    values: Floats
    labels: dict[int, list[Hashable]]
    dated: Sequence[Hashable] = ()
    hint: str = ""

    def incomplete_rows(self, *, allowed: bool) -> NDArray[np.bool_]:
        """Mark the rows with a missing value. Infinite values are always refused, missing ones unless allowed."""
        self._refuse(np.isinf(self.values), "infinite", "Replace them, or mark them as missing.")
        absent = np.isnan(self.values)
        if not allowed:
            self._refuse(absent, "missing", _IF_MISSING + self.hint)
        return np.asarray(absent.any(axis=1))

    def fill(self) -> None:
        """Give each missing cell the commonest value of its column, in place. Of several, that is the least."""
        for column in self.values.T:
            if (absent := np.isnan(column)).any():
                column[absent] = _commonest(column, len(column) - int(np.count_nonzero(absent)))

    def take(self, places: Sequence[int]) -> "Encoded":
        """Some of the columns."""
        labels = {k: self.labels[j] for k, j in enumerate(places) if j in self.labels}
        return evolve(self, names=[self.names[j] for j in places], values=self.values[:, places], labels=labels)

    def columns(self, rows: Ints | slice = slice(None), *, fill: bool = False) -> Columns:
        """In these rows, which decide their kinds. A missing cell is refused, or else with `fill` it is filled."""
        part = evolve(self, values=np.array(self.values[rows], dtype=float, order="F"))
        if part.incomplete_rows(allowed=fill).any():
            part.fill()
        return part.to_columns()

    def response(self, rows: Ints, kind: ResponseKind | None) -> Response | None:
        """The one column as a response of this `kind`, or of that which its values suggest. None if it is constant."""
        if len(rows) < 2 or len((columns := self.columns(rows))[0].levels) == 1:
            return None
        response = build_response(columns, kind)
        return evolve(response, kind="count") if kind is None and looks_like_counts(response) else response

    def _refuse(self, marked: NDArray[np.bool_], what: str, remedy: str) -> None:
        if not marked.any():
            return
        counts = marked.sum(axis=0)
        found = [
            f"{self.names[j]!r} has {counts[j]} {what} value{'s' * int(counts[j] > 1)}"
            for j in np.flatnonzero(counts).tolist()
        ]
        rest = f"; so do {len(found) - 5} more columns" if len(found) > 5 else ""
        raise InputError(f"Column {'; '.join(found[:5])}{rest}. {remedy}")

    def to_columns(self, rows: Ints | None = None) -> Columns:
        """Decide each column's kind and levels from the rows at these positions, or from all."""
        whole = rows is None or np.array_equal(rows, np.arange(len(self.values)))
        values = np.asfortranarray(self.values if whole else self.values[rows], dtype=float)
        lowest = values.min(axis=0)
        sizes = np.maximum(values.max(axis=0), -lowest)
        # Most continuous columns show many distinct values in their first rows, and need no closer look.
        head = np.sort(values[:32], axis=0)
        varied = ((head[1:] != head[:-1]).sum(axis=0) >= _MOST_DISCRETE_LEVELS).tolist()
        may_count = ((lowest >= 0) & _whole(head)).tolist()
        columns = []
        for j, (name, size) in enumerate(zip(self.names, sizes.tolist(), strict=True)):
            if j in self.labels:
                seen, values[:, j] = np.unique(values[:, j], return_inverse=True)
                levels = tuple(self.labels[j][int(code)] for code in seen)
                _refuse_identifier(name, len(levels), len(values))
                columns.append(Column(name, "categorical", levels, j))
            elif size > 1e100 or 0 < size < 1e-100:
                raise InputError(f"Column {name!r} has values of size {size:.0e}, too extreme to square. Rescale it.")
            else:
                levels = () if varied[j] else _discrete_levels(values[:, j])
                counts = may_count[j] and bool(_whole(values[:, j]))
                columns.append(Column(name, "discrete" if levels else "continuous", levels, j, counts))
        return Columns(values, columns)


def encode(frame: pd.DataFrame, categorical: Collection[Hashable] = ()) -> Encoded:
    """Copy `frame` into numbers, so that nothing later can touch the caller's data."""
    names = frame.columns.tolist()
    values = np.empty(frame.shape, order="F")
    labels: dict[int, list[Hashable]] = {}
    dated = []
    plain = [isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes]
    bulk = np.array(plain, dtype=bool) & np.array([name not in categorical for name in names], dtype=bool)
    # Taking a wide frame apart column by column would cost more than a test.
    values[:, bulk] = (frame if bulk.all() else frame.loc[:, bulk]).to_numpy(dtype=float)
    for j in np.flatnonzero(~bulk).tolist():
        column = frame.iloc[:, j]
        if names[j] not in categorical and (days := as_days(column)) is not None:
            values[:, j] = days
            dated.append(names[j])
        elif names[j] not in categorical and _holds_numbers(names[j], column):
            values[:, j] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            values[:, j], labels[j] = _factorize(column)
    return Encoded(names, values, labels, dated)


def _commonest(column: Floats, present: int) -> float:
    # Counting the calls of a genotype takes a tenth of the time of sorting them.
    counts = [np.count_nonzero(column == call) for call in (0, 1, 2)]
    if sum(counts) == present:
        return int(np.argmax(counts))
    seen, repeats = np.unique(column[~np.isnan(column)], return_counts=True)
    return float(seen[repeats.argmax()])


def _holds_numbers(name: Hashable, column: pd.Series) -> bool:
    if is_factor(column.dtype):
        return False
    if column.dtype.kind in "biuf":
        return True
    try:
        distinct = column.dropna().unique()
    except TypeError:
        distinct = column.dropna()
    texts = [value for value in distinct if not isinstance(value, _NUMBERS) or isinstance(value, np.timedelta64)]
    for value in texts:
        if not isinstance(value, str):
            raise InputError(
                f"Column {name!r} holds {value!r}, which is neither a number nor text. Convert the column, "
                "or leave it out with exclude= (--exclude)."
            )
    mixed = len(texts) < len(distinct)
    if texts and (mixed or len(texts) > _MOST_DISCRETE_LEVELS):
        _refuse_stray_text(name, column.dropna(), mixed=mixed)
    return not texts


def _refuse_stray_text(name: Hashable, present: pd.Series, *, mixed: bool) -> None:
    """A column of numbers that was read as text would otherwise become a factor with a level for each value."""
    numbers = pd.to_numeric(present.astype(object), errors="coerce")
    words = present[numbers.isna().to_numpy()]
    many = numbers.nunique() > _MOST_DISCRETE_LEVELS and len(words) <= len(present) / 2
    remedy = "or name it in categorical= if its values are levels."
    if len(words) and (mixed or many):
        found = f"Column {name!r} holds numbers, but also the text {words.iloc[0]!r} in row {words.index[0]}."
        if _LIMIT.match(str(words.iloc[0])):
            raise InputError(
                f"{found} That is a detection limit: the value is not missing, and dropping such rows selects on "
                "it, which can bias the test. Write one number for all such cells, such as the limit itself."
            )
        raise InputError(f"{found} Correct that, declare it in missing_codes=, {remedy}")
    if mixed or many:
        raise InputError(
            f"Column {name!r} holds numbers stored as text. Convert it with pandas.to_numeric, leave it out "
            f"with exclude= (--exclude) if it is an identifier, {remedy}"
        )


def _factorize(column: pd.Series) -> tuple[Floats, list[Hashable]]:
    """Codes by sorted level, so that neither the dtype nor the order of the rows changes them."""
    codes, uniques = pd.factorize(column)
    levels = [level.item() if isinstance(level, np.generic) else level for level in uniques]
    numeric = all(isinstance(level, _NUMBERS) for level in levels)
    order = sorted(range(len(levels)), key=lambda code: levels[code] if numeric else str(levels[code]))
    # The last entry serves the code -1, which marks a missing value.
    recoded = np.append(np.argsort(order), np.nan)
    return recoded[codes], [levels[code] for code in order]


def _refuse_identifier(name: Hashable, levels: int, rows: int) -> None:
    remedy = "Leave it out with exclude= (--exclude), or merge its rare levels."
    if levels > _MOST_DISCRETE_LEVELS and levels >= 0.8 * rows:
        raise InputError(
            f"Column {name!r} has {levels} levels in {rows} rows, so it is an identifier or a measurement, "
            f"not a category. {remedy}"
        )
    if levels > MAX_LEVELS:
        raise InputError(f"Column {name!r} has {levels:,} levels, and the limit is {MAX_LEVELS:,}. {remedy}")


def _discrete_levels(values: Floats) -> tuple[float, ...]:
    """Discrete means few distinct values that repeat. Being whole would depend on the column's units."""
    levels = np.unique(values)
    return tuple(levels.tolist()) if len(levels) <= max(2, min(_MOST_DISCRETE_LEVELS, 0.7 * len(values))) else ()


def _whole(values: Floats) -> Any:
    return (values == np.floor(values)).all(axis=0)

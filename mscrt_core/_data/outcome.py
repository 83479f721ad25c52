"""From the user's `y`, in any of its forms, to the columns of a response."""

from typing import Any

import pandas as pd
from attrs import evolve, frozen

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.response import Response, ResponseKind
from mscrt_core._contract.saved import Saved
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.frames import as_array, as_frame, is_name
from mscrt_core._data.responses import ConstantResponseError, Reading, build_response
from mscrt_core._data.table import Table

NO_RESPONSE = ...


@frozen(eq=False, getstate_setstate=False)
class Outcome(Saved):
    """A response of a declared kind, to pass as `y`. Its values are checked against X there.

    Attributes:
        parts: names or values: the response and any exposure, or the time, the event and any start.
        kind: None to go by the values.
        events: the values that were named as the event.
    """

    parts: tuple[Any, ...]
    kind: ResponseKind | None
    events: tuple[Any, ...] = ()

    def read(self, table: Table) -> "ResponseColumns":
        """Find its columns in the `table`. `at(rows)` of the result is the `Response` in those rows, or None."""
        return read_response(self, table)


@frozen(eq=False)
class ResponseColumns:
    """`y` as numbers, for every row of X. `positions` are the columns that it takes from X."""

    encoded: Encoded
    positions: list[int]
    kind: ResponseKind | None
    reading: Reading

    def on(self, rows: Ints) -> Response:
        """The response in the rows at these positions, which decide its levels, and its kind if none was declared."""
        reading = evolve(self.reading, rows=self.reading.rows[rows])
        return build_response(self.encoded.to_columns(rows), self.kind, reading)

    def at(self, rows: Ints) -> Response | None:
        """The same, or None if it is constant there."""
        try:
            return self.on(rows) if len(rows) > 1 else None
        except ConstantResponseError:
            return None


def read_response(y: Any, table: Table) -> ResponseColumns:
    """The only function that looks into `y`."""
    if y is None:
        raise InputError("y is None. Pass the response's values, or the name of its column.")
    outcome = y if isinstance(y, Outcome) else Outcome((y,), None)
    pieces, positions = _pieces(outcome, table)
    labels = pd.RangeIndex(table.rows) if table.index is None else table.index
    joined = pd.concat([piece.set_axis(labels) for piece in pieces], axis=1)
    categorical = set(table._categorical) if positions and outcome.kind in (None, "multivariate") else set()
    if outcome.kind in ("binary", "multiclass", "ordinal"):
        categorical = set(joined.columns)
    dtype = joined.dtypes.iloc[int(outcome.kind == "survival")]
    reading = Reading(labels, outcome.events, dtype if isinstance(dtype, pd.CategoricalDtype) else None)
    encoded = encode(joined, categorical)
    if len(pieces) == 3 and (encoded.names[0] in encoded.dated) != (encoded.names[2] in encoded.dated):
        raise InputError(f"Only one of {encoded.names[0]!r} and {encoded.names[2]!r} holds dates. Give both one scale.")
    return ResponseColumns(encoded, positions, outcome.kind, reading)


def _pieces(outcome: Outcome, table: Table) -> tuple[list[pd.DataFrame], list[int]]:
    """A frame for each part of the response, and the positions of the columns that they take from the table."""
    index = table.index
    timed = outcome.kind == "survival"
    pieces = []
    positions = []
    for part, default in zip(outcome.parts, ("y", "event", "start") if timed else ("y", "exposure"), strict=False):
        if _names_columns(part, table):
            found = table.find(part, default if default in ("start", "exposure") else "The response")
            positions += found
            pieces.append(table.frame(found))
            continue
        pieces.append(table._codes.removed_from(_values_frame(part, default, table.rows)))
        if isinstance(part, pd.Series | pd.DataFrame):
            index = part.index if index is None else index
            if not part.index.equals(index):
                raise InputError(
                    "The index of the response differs from that of the other data, so their rows may not "
                    "match. Align them with y.loc[X.index], or pass y.to_numpy() to pair rows by position."
                )
    if len(set(positions)) < len(positions):
        parts = "time, the event or the start" if timed else "count and the exposure"
        raise InputError(f"The {parts} are the same column. Name one for each.")
    if not (widths := {piece.shape[1] for piece in pieces}) - {0}:
        raise InputError("The response has no columns. Name one.")
    if timed and widths != {1}:
        raise InputError("A survival response is one column of times and one of events, and any start is one too.")
    if outcome.kind not in (None, "multivariate") and widths != {1}:
        raise InputError(f"A {outcome.kind} response is one column, but {max(widths - {1})} were passed.")
    return pieces, positions


def _names_columns(part: Any, table: Table) -> bool:
    if is_name(part):
        return True
    if not isinstance(part, list | tuple) or len(part) == table.rows or not all(map(is_name, part)):
        return False
    if all(isinstance(name, str) for name in part):
        return any(name in table.names for name in part)
    return all(name in table.names for name in part) and len(set(part)) == len(part)


def _values_frame(values: Any, default: str, rows: int) -> pd.DataFrame:
    if hasattr(values, "to_frame") and not hasattr(values, "columns"):
        frame = as_frame(values.to_frame(), default)
        frame = frame if getattr(values, "name", None) else frame.set_axis([default], axis=1)
    elif hasattr(values, "columns"):
        frame = as_frame(values, default)
    elif isinstance(values, pd.api.extensions.ExtensionArray):
        frame = pd.DataFrame({default: values})
    else:
        try:
            array = as_array(values)
        except ValueError:
            raise InputError(f"{default} has rows of different lengths.") from None
        if array.ndim not in (1, 2) or array.dtype.names:
            raise InputError(f"{default} must be a plain array of 1 or 2 dimensions. For times, use survival().")
        frame = pd.DataFrame({default: array}) if array.ndim == 1 else pd.DataFrame(array).add_prefix(default)
    if len(frame) != rows:
        raise InputError(f"The lengths disagree: {default} has {len(frame)} rows and X has {rows}.")
    return frame

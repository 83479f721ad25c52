"""From the user's `y`, in any of its forms, to a checked `Response`."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core._contract.columns import Columns, one_hot
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.response import Response, ResponseKind
from mscrt_core._data.codes import MissingCodes
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.frames import as_array, as_frame, find_columns, is_name

NO_RESPONSE = object()


@frozen(eq=False)
class Outcome:
    """A response of a declared kind, to pass as `y`. Its values are checked against X there."""

    parts: tuple[Any, ...]
    kind: ResponseKind | None


@frozen(eq=False)
class ResponseColumns:
    """`y` as numbers, for every row of X. `positions` are the columns that it takes from X."""

    encoded: Encoded
    positions: list[int]
    kind: ResponseKind | None

    def on(self, rows: NDArray[np.bool_]) -> Response:
        """The response in these rows, which decide its levels, and its kind if none was declared."""
        return build_response(self.encoded.to_columns(rows), self.kind)


def read_response(
    y: Any, frame: pd.DataFrame, declared: set[Hashable], codes: MissingCodes, *, indexed: bool
) -> ResponseColumns:
    """The only function that looks into `y`. `declared` names the categorical columns of X.

    `indexed` says whether X came with a pandas index of its own, which the response's must then equal.
    """
    if y is None:
        raise InputError("y is None. Pass the response's values, or the name of its column.")
    outcome = y if isinstance(y, Outcome) else Outcome((y,), None)
    index = frame.index if indexed else None
    pieces, positions = [], []
    for part, default in zip(outcome.parts, ("y", "event"), strict=False):
        if _names_columns(part, frame):
            found = find_columns(part, frame.columns, "The response")
            positions += found
            pieces.append(frame.iloc[:, found])
            continue
        pieces.append(codes.removed_from(_values_frame(part, default, len(frame))))
        if isinstance(part, pd.Series | pd.DataFrame):
            index = part.index if index is None else index
            if not part.index.equals(index):
                raise InputError(
                    "The index of the response differs from that of the other data, so their rows may not "
                    "match. Align them with y.loc[X.index], or pass y.to_numpy() to pair rows by position."
                )
    if len(set(positions)) < len(positions):
        raise InputError("The time and the event are the same column. Name two.")
    joined = pd.concat([piece.set_axis(frame.index) for piece in pieces], axis=1)
    categorical = declared if positions and outcome.kind in (None, "multivariate") else set()
    if outcome.kind in ("binary", "multiclass"):
        categorical = set(joined.columns)
    return ResponseColumns(encode(joined, categorical), positions, outcome.kind)


def _names_columns(part: Any, frame: pd.DataFrame) -> bool:
    if is_name(part):
        return True
    if not isinstance(part, list | tuple) or len(part) == len(frame) or not all(map(is_name, part)):
        return False
    if all(isinstance(name, str) for name in part):
        return any(name in frame.columns for name in part)
    return all(name in frame.columns for name in part) and len(set(part)) == len(part)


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


def build_response(columns: Columns, kind: ResponseKind | None) -> Response:
    if len(columns) == 0:
        raise InputError("The response has no columns. Name one.")
    if kind == "survival":
        return _survival(columns)
    for column, values in zip(columns, columns.matrix.T if len(columns) == 1 else columns.values.T, strict=False):
        if np.ptp(values) == 0:
            raise InputError(f"The response {column.name!r} is constant, so there is nothing to explain.")
    if len(columns) > 1:
        if kind not in (None, "multivariate"):
            raise InputError(f"A {kind} response is one column, but {len(columns)} were passed.")
        return Response(one_hot(columns.values, columns.columns), "multivariate")
    return _single(columns, None if kind == "multivariate" else kind)


def _single(columns: Columns, kind: ResponseKind | None) -> Response:
    column, values = columns[0], columns.values[:, 0]
    if kind in ("continuous", "count"):
        if column.kind == "categorical":
            raise InputError(f"The response {column.name!r} holds text or levels, so it cannot be {kind}.")
        if kind == "count" and (wrong := values[(values < 0) | (values != np.round(values))]).size:
            raise InputError(f"The count {column.name!r} holds {wrong[0]:g}; counts are 0, 1, 2, ...")
        return Response(values, kind)
    if len(column.levels) == 2:
        return Response((values == values.max()).astype(float), "binary", column.levels)
    if kind == "binary":
        raise InputError(f"The response {column.name!r} has {len(column.levels)} values; a binary one has 2.")
    return Response(values, "multiclass", column.levels) if column.kind == "categorical" else Response(values)


def looks_like_counts(response: Response) -> bool:
    """Whole numbers that come near 0, lean to the right and spread as counts do, unlike ages, scores or ratings."""
    values = response.values
    if response.kind != "continuous" or values.min() < 0 or (values != np.round(values)).any():
        return False
    mean = values.mean()
    return bool(values.min() <= max(1, mean / 10) and values.var() >= mean / 2 and np.mean((values - mean) ** 3) > 0)


def _survival(columns: Columns) -> Response:
    if len(columns) != 2:
        raise InputError("A survival response is one column of times and one of events.")
    (time, event), (times, events) = columns, columns.values.T
    if event.kind == "categorical" and {str(level).lower() for level in event.levels} <= {"true", "false"}:
        events = np.array([str(level).lower() == "true" for level in event.levels], float)[events.astype(int)]
    elif event.kind == "categorical" or not np.isin(events, (0, 1)).all():
        raise InputError(f"The event {event.name!r} must be 1 (seen) or 0 (censored) in every row. Recode it.")
    if time.kind == "categorical" or times.min() < 0:
        raise InputError(f"The time {time.name!r} must hold numbers of 0 or more.")
    result = Response(times, "survival", event=events)
    if not np.abs(result.matrix).max() > 1e-12:
        raise InputError(f"The response is constant: {event.name!r} has no event that others outlive.")
    return result

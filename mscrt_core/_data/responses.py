"""From the columns of a response to a checked `Response` of some kind."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import Column, Columns, one_hot
from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.response import Response, ResponseKind, as_written
from mscrt_core._data.levels import find_level, grades, in_order


class ConstantResponseError(InputError):
    """A screen gives such a response p = 1, where a single test refuses it."""


@frozen(eq=False)
class Reading:
    """What is known of a response beyond its columns' values.

    `rows` are their labels in the user's table. `events` are the values that the user has named as the event, and
    `dtype` is that of the column that holds the classes or the events, if it is a Categorical.
    """

    rows: Any = None
    events: tuple[Any, ...] = ()
    dtype: pd.CategoricalDtype | None = None

    def where(self, marked: NDArray[np.bool_]) -> str:
        """The marked rows, for a message."""
        labels = (np.arange(len(marked)) if self.rows is None else self.rows)[marked].tolist()
        return f"row{'s' * (len(labels) > 1)} {listing(labels)}"


def build_response(columns: Columns, kind: ResponseKind | None, reading: Reading | None = None) -> Response:
    """The `columns` of a count may end with its exposure, and those of a time with its start."""
    reading = reading or Reading()
    if kind == "survival":
        return _survival(columns, reading)
    if kind == "count" and len(columns) == 2:
        return _rate(columns, reading)
    for column, values in zip(columns, columns.matrix.T if len(columns) == 1 else columns.values.T, strict=False):
        if np.ptp(values) == 0:
            raise ConstantResponseError(f"The response {column.name!r} is constant, so there is nothing to explain.")
    if len(columns) > 1:
        return Response(one_hot(columns.values, columns.columns), "multivariate")
    column = columns[0]
    values = columns.values[:, 0]
    if kind in ("continuous", "count"):
        return _numbers(column, values, kind, reading)
    if len(column.levels) != 2 and column.kind != "categorical":
        return Response(values)
    codes = np.unique(values, return_inverse=True)[1]
    return _classes(column, codes, None if kind == "multivariate" else kind, reading)


def looks_like_counts(response: Response) -> bool:
    """Whole numbers that come near 0, are skewed to the right and spread as counts do, unlike ages or ratings."""
    values = response.values
    if response.kind != "continuous" or values.min() < 0 or (values != np.round(values)).any():
        return False
    mean = values.mean()
    centred = values - mean
    squares = np.square(centred)
    return bool(values.min() <= max(1, mean / 10) and squares.mean() >= mean / 2 and squares @ centred > 0)


def _numbers(column: Column, values: Floats, kind: ResponseKind, reading: Reading) -> Response:
    if column.kind == "categorical":
        raise InputError(f"The response {column.name!r} holds text or levels, so it cannot be {kind}.")
    if kind == "count" and (wrong := (values < 0) | (values != np.round(values))).any():
        raise InputError(
            f"The count {column.name!r} holds {values[wrong][0]:g}; counts are 0, 1, 2, ... See {reading.where(wrong)}."
        )
    return Response(values, kind)


def _classes(column: Column, codes: Any, kind: ResponseKind | None, reading: Reading) -> Response:
    """`codes` (n,) point into the column's levels, which are sorted by label."""
    count = len(column.levels)
    dtype = reading.dtype
    if kind == "binary" and count != 2:
        rare = np.argsort(-np.bincount(codes), kind="stable")[2:]
        raise InputError(
            f"The response {column.name!r} has {count} values; a binary one has 2. The rarest, "
            f"{listing(as_written(column.levels[j]) for j in rare)}, stand in {reading.where(np.isin(codes, rare))}."
        )
    if kind == "ordinal":
        return _recoded(column, codes, grades(column, dtype))
    if reading.events:
        event = find_level(reading.events[0], column.levels, "event", column.name)
        return _recoded(column, codes, [column.levels[1 - event], column.levels[event]])
    if count == 2 or (kind is None and dtype is not None and dtype.ordered):
        return _recoded(column, codes, in_order(column, dtype))
    return Response(codes.astype(float), "multiclass", column.levels)


def _recoded(column: Column, codes: Any, levels: Sequence[Hashable]) -> Response:
    places = {level: place for place, level in enumerate(levels)}
    values = np.array([places[level] for level in column.levels], dtype=float)[codes]
    return Response(values, "binary" if len(levels) == 2 else "ordinal", tuple(levels))


def _rate(columns: Columns, reading: Reading) -> Response:
    (count, exposure) = columns
    (counts, exposures) = columns.values.T
    if exposure.kind == "categorical":
        raise InputError(f"The exposure {exposure.name!r} holds text or levels. It must hold positive numbers.")
    if (wrong := exposures <= 0).any():
        raise InputError(
            f"The exposure {exposure.name!r} must be positive, and is not in {reading.where(wrong)}. Pass the "
            "exposure itself and not its logarithm, and remove rows that were never at risk."
        )
    result = evolve(_numbers(count, counts, "count", reading), exposure=exposures)
    if not np.abs(result.matrix).max() > 1e-12 * counts.max():
        raise ConstantResponseError(f"The rate of {count.name!r} is constant, so there is nothing to explain.")
    return result


def _survival(columns: Columns, reading: Reading) -> Response:
    (time, event, *entry) = columns
    (times, codes, *starts) = columns.values.T
    events, cause = _events(event, codes, reading)
    if time.kind == "categorical" or (not entry and times.min() < 0):
        where = "" if time.kind == "categorical" else f" See {reading.where(times < 0)}."
        raise InputError(f"The time {time.name!r} must hold numbers of 0 or more.{where}")
    if entry:
        _check_entry(entry[0], starts[0], time, times, events, reading)
    result = Response(times, "survival", event=events, start=starts[0] if entry else None, cause=cause)
    if not np.abs(result.matrix).max() > 1e-12:
        raise ConstantResponseError(f"The response is constant: {event.name!r} has no event that others outlive.")
    return result


def _events(column: Column, values: Floats, reading: Reading) -> tuple[Floats, tuple[Hashable, ...]]:
    """(n,) indicators of the event, and the column's values that stand for it."""
    seen, codes = np.unique(values, return_inverse=True)
    levels: Sequence[Hashable] = column.levels if column.kind == "categorical" else list(map(as_written, seen.tolist()))
    dtype = reading.dtype
    if reading.events:
        chosen = sorted({find_level(cause, levels, "cause", column.name) for cause in reading.events})
    elif (plain := np.array([str(level).lower() in ("0", "1", "false", "true") for level in levels])).all():
        chosen = [j for j, level in enumerate(levels) if str(level).lower() in ("1", "true")]
    elif dtype is not None and dtype.ordered and len(dtype.categories) == 2:
        chosen = [j for j, level in enumerate(levels) if level == dtype.categories[1]]
    else:
        other = listing(level for level, known in zip(levels, plain, strict=True) if not known)
        raise InputError(
            f"The event {column.name!r} must be 1 (seen) or 0 (censored) in every row, but holds {other} in "
            f"{reading.where(~plain[codes])}. Name the value that is the event, as in survival(time, event, cause=2) "
            "(--cause 2), or recode it."
        )
    return np.isin(codes, chosen).astype(float), tuple(levels[j] for j in chosen)


def _check_entry(start: Column, starts: Floats, time: Column, times: Floats, events: Floats, reading: Reading) -> None:
    if start.kind == "categorical":
        raise InputError(f"The start {start.name!r} holds text or levels. It must hold times, as {time.name!r} does.")
    if (wrong := times < starts).any():
        raise InputError(
            f"The exit {time.name!r} comes before the entry {start.name!r} in {reading.where(wrong)}. Correct them, "
            "and measure both from the same origin."
        )
    if (wrong := (times == starts) & (events > 0)).any():
        raise InputError(
            f"The event at {time.name!r} falls on the entry {start.name!r} in {reading.where(wrong)}, and a row is at "
            "risk only after its entry. Move that entry a little earlier, or remove the row."
        )

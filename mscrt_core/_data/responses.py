"""From the columns of a response to a checked `Response` of some kind."""

import numpy as np

from mscrt_core._contract.columns import Columns, one_hot
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.response import Response, ResponseKind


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
    """Whole numbers that come near 0, are skewed to the right and spread as counts do, unlike ages or ratings."""
    values = response.values
    if response.kind != "continuous" or values.min() < 0 or (values != np.round(values)).any():
        return False
    mean = values.mean()
    centred = values - mean
    squares = np.square(centred)
    return bool(values.min() <= max(1, mean / 10) and squares.mean() >= mean / 2 and squares @ centred > 0)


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

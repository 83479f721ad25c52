"""From whatever table the user holds to a pandas frame, and from names to its columns."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._contract.errors import InputError, listing, suggestion


class NoSuchColumnError(InputError):
    name: object = None


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """View a pandas or other data frame, a mapping of columns or a 2-D array as a pandas frame."""
    frame = data if isinstance(data, pd.DataFrame) else _convert(data, argument)
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()].unique())
        raise InputError(f"{argument} has a duplicated column name: {repeated}. Give each column its own.")
    return frame


def _convert(data: Any, argument: str) -> pd.DataFrame:
    if hasattr(data, "columns"):
        import narwhals

        other = narwhals.from_native(data, eager_only=True, pass_through=True)
        if isinstance(other, narwhals.DataFrame):
            return other.to_pandas()
    if hasattr(data, "toarray"):
        raise InputError(f"{argument} is a sparse matrix, and copies are dense. Pass {argument}.toarray().")
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame(data)
        array = as_array(data)
    except ValueError as error:
        raise InputError(f"{argument} is not a table with columns of one length: {error}") from None
    if array.ndim != 2 and not array.dtype.names:
        raise InputError(
            f"{argument} must be a data frame or a 2-D array, not a {type(data).__name__} of shape {array.shape}."
        )
    return pd.DataFrame(array, copy=False)


def as_array(data: Any) -> Any:
    """Like `np.asarray`, but masked entries become missing and numbers beside text stay numbers."""
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), None, data.data.astype(object))  # type: ignore[call-overload]
    array = np.asarray(data)
    return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array


def is_name(value: object) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable)


def find_columns(names: Any, labels: pd.Index, argument: str) -> list[int]:
    """Positions of one name or several. Frames are searched by label, never by position."""
    if isinstance(names, set | frozenset):
        # A set's order changes between processes, and the order of the target changes the random numbers.
        return sorted(find_columns(list(names), labels, argument))
    single = is_name(names) or (isinstance(names, tuple) and _is_label(names, labels))
    positions: dict[int, None] = {}
    for name in [names] if single else names:
        name = name.item() if isinstance(name, np.generic) else name
        if not _is_label(name, labels):
            hint = suggestion(name, labels) or f" The columns are {listing(labels)}."
            error = NoSuchColumnError(f"{argument} names {name!r}, which is not a column.{hint}")
            error.name = name
            raise error
        if (position := labels.get_loc(name)) in positions:
            raise InputError(f"{argument} names {name!r} twice. Name each column once.")
        positions[position] = None
    return list(positions)


def _is_label(name: object, labels: pd.Index) -> bool:
    # True equals 1, so a boolean mask would otherwise pass for the labels 0 and 1.
    if isinstance(name, bool) or not isinstance(name, Hashable):
        return False
    return name in labels and isinstance(labels.get_loc(name), int | np.integer)

"""From whatever table the user holds to a pandas frame, and from names to its columns."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._contract.errors import InputError, listing, suggestion

# More names than this, such as a genome's, are looked up at once. One by one, a wrong one gets its message.
_MANY_NAMES = 1000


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
            return _with_sorted_categories(_without_long_integers(other).to_pandas())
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


def _with_sorted_categories(frame: pd.DataFrame) -> pd.DataFrame:
    """Other libraries list unordered categories as the rows bring them up, which must not set an event or a grade."""
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            frame.isetitem(j, frame.iloc[:, j].cat.reorder_categories(dtype.categories.sort_values()).array)
    return frame


def _without_long_integers(frame: Any) -> Any:
    """Neither pandas nor Arrow has integers of 128 bits. They become those of 64, or floats where they do not fit."""
    import narwhals

    for name, dtype in frame.schema.items():
        if dtype in (narwhals.Int128, narwhals.UInt128):
            fits = max(abs(frame[name].min() or 0), frame[name].max() or 0) < 2**63
            frame = frame.with_columns(frame[name].cast(narwhals.Int64 if fits else narwhals.Float64))
    return frame


def factors(frame: pd.DataFrame) -> list[Hashable]:
    """The columns whose dtype makes them categorical."""
    return [name for name, dtype in frame.dtypes.items() if is_factor(dtype)]


def is_factor(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) or "dictionary" in str(getattr(dtype, "name", ""))


def group_members(groups: Any, argument: str) -> dict[Hashable, list[Hashable]] | None:
    """From a frame of any library with the columns column and group. None for anything else."""
    names = getattr(groups, "column_names", getattr(groups, "columns", ()))
    if not {"column", "group"} <= set(names):
        return None
    frame = as_frame(groups, argument)
    members = dict[Hashable, list[Hashable]]()
    for column, group in zip(frame["column"].tolist(), frame["group"].tolist(), strict=True):
        if pd.isna(column) is True:
            raise InputError(f"{argument} gives the group {group!r} a row with no column. Name one, or remove the row.")
        if pd.isna(group) is True or not isinstance(group, Hashable):
            raise InputError(f"{argument} gives the column {column!r} no group. Name one, or remove the row.")
        members.setdefault(group, []).append(column)
    return members


def as_array(data: Any) -> Any:
    """Like `np.asarray`, but masked entries become missing and numbers beside text stay numbers."""
    if "Int128" in str(getattr(data, "dtype", "")):
        return np.array(data.to_list(), dtype=object)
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
    if isinstance(names, list) and len(names) > _MANY_NAMES and set(map(type, names)) == {str} and labels.is_unique:
        found = labels.get_indexer(pd.Index(names, dtype=object))
        if found.min() >= 0 and np.bincount(found).max() == 1:
            return found.tolist()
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

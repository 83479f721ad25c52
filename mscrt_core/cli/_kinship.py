"""From a table that a file held to a square matrix with the same IDs on both sides."""

import re

import numpy as np
import pandas as pd

from mscrt_core._contract.errors import InputError, listing


def labelled_square(table: pd.DataFrame, file: str) -> pd.DataFrame:
    """The header holds the IDs. The rows may repeat them, in any order, as row names or in a column."""
    if table.shape[1] == len(table) + 1:
        words = (name for name, dtype in table.dtypes.items() if dtype.kind not in "iuf")
        table = table.set_index(next(words, table.columns[0]))
    elif (first := table.attrs.get("counted_from")) is not None:
        table = table.set_axis(table.index + first)
    elif isinstance(table.index, pd.RangeIndex) and table.shape[1] == len(table):
        table = table.set_axis(table.columns)
    if table.shape[1] != len(table):
        raise InputError(
            f"{file} has {len(table):,} rows and {table.shape[1]:,} columns. A kinship table is square, with the IDs "
            "in its header."
        )
    if text := [name for name, dtype in table.dtypes.items() if dtype.kind not in "iuf"]:
        raise InputError(f"{file} has text in the column {listing(text)}. A kinship table holds numbers only.")
    rows = [f"{name:.0f}" if isinstance(name, float) and name.is_integer() else str(name) for name in table.index]
    columns = list(map(str, table.columns))
    if len(set(rows)) < len(rows) and len(set(columns)) < len(columns):
        raise InputError(f"{file} names two rows {table.index[pd.Index(rows).duplicated()][0]!r}. Give each its own.")
    values = table.to_numpy(dtype=float)
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"{file} has {values[i, j]} for {rows[i]!r} and {columns[j]!r}. Every pair needs a number.")
    # R writes the ID 7 as X7 in a header, and a-1 as a.1.
    if columns == [re.sub(r"[^\w.]", ".", re.sub(r"^(?=\d)", "X", name)) for name in rows]:
        columns = rows
    if list(map(_unpadded, rows)) != list(map(_unpadded, columns)):
        places = {_unpadded(name): place for place, name in enumerate(rows)}
        if absent := [name for name in columns if _unpadded(name) not in places]:
            raise InputError(f"{file} has the column {listing(absent, 3)}, but no such row. Give both the same IDs.")
        values = values[np.array([places[_unpadded(name)] for name in columns])]
    name = table.index.name if table.index.name in ("IID", "FID,IID") else "ID"
    return pd.DataFrame(values, pd.Index(columns, dtype=object, name=name), columns, copy=False)


def _unpadded(name: str) -> str:
    return name.lstrip("0") if name.isdecimal() else name

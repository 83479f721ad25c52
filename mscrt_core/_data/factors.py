"""From `clusters=` to the labels of each factor that groups the rows."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._contract.arrays import Ints, strata
from mscrt_core._contract.errors import InputError
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.frames import as_array, as_frame, is_name
from mscrt_core._data.table import Table

# A longer list is one of labels.
_MOST_FACTORS = 8
# The cells of some factors are a factor too where they hold so many rows on average.
_ROWS_PER_CELL = 2


def several(declared: Any, table: Table) -> list[Any]:
    """The factors that were declared, each a name or values."""
    if isinstance(declared, Mapping) or hasattr(declared, "columns"):
        frame = as_frame(declared, "clusters")
        # Only a pandas frame has an index that must agree with that of X.
        factors: list[Any] = [column if frame is declared else pd.Index(column) for _, column in frame.items()]
    elif isinstance(declared, np.ndarray) and declared.ndim == 2 and len(declared) == table.rows:
        factors = list(declared.T)
    elif isinstance(declared, list | tuple) and len(declared) <= _MOST_FACTORS:
        label = isinstance(declared, tuple) and table.names.nlevels > 1 and declared in table.names
        labels = len(declared) == table.rows and all(map(is_name, declared))
        factors = [declared] if label or labels else list(declared)
    else:
        factors = [declared]
    if not 0 < len(factors) <= _MOST_FACTORS:
        raise InputError(f"clusters takes 1 to {_MOST_FACTORS} factors, not {len(factors)}.")
    return factors


def values_for_rows(values: Any, argument: str, table: Table) -> pd.Series:
    table._require_index(values.index if isinstance(values, pd.Series) else None, argument)
    name = getattr(values, "name", None) or argument
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if not isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        try:
            values = as_array(values)
        except ValueError:
            values = np.empty((0, 0))
    if values.ndim != 1 or len(values) != table.rows:
        raise InputError(
            f"{argument} must be the name of one column, or one value for each of the {table.rows} rows of X, "
            f"but it has the shape {values.shape}."
        )
    return pd.Series(values, name=name).infer_objects()


def read_labels(columns: Sequence[pd.Series]) -> Encoded:
    """(n, factors) codes, NaN where missing. Factors of one name are told apart by their position."""
    names = [column.name for column in columns]
    names = [f"{name}[{j}]" if names.count(name) > 1 else name for j, name in enumerate(names)]
    return Encoded(names, np.column_stack([_codes(column) for column in columns]), {})


def _codes(column: pd.Series) -> Any:
    try:
        encoded = encode(column.to_frame(), column.to_frame().columns.tolist())
    except TypeError:
        raise InputError(f"clusters: {column.name!r} must hold labels, such as numbers or text.") from None
    # Shorter labels first, so that whole numbers come in the same order when they are read from a file as text.
    lengths = [len(label) if isinstance(label, str) else 0 for label in encoded.labels[0]]
    ranks = np.append(np.argsort(np.argsort(lengths, kind="stable")), np.nan)
    return ranks[np.nan_to_num(encoded.values[:, 0], nan=-1).astype(np.intp)]


def distinct_factors(declared: Encoded, kept: Ints) -> dict[Hashable, Ints]:
    """{name: labels 0, 1, ...} in the rows `kept`, those with the most levels first. No two group the rows alike.

    Where rows repeat the cells of several factors, those cells are a factor too. So patients who are numbered anew
    in each centre are told apart, and a person may have a liking of their own for each item.
    """
    codes = declared.values[kept]
    count = codes.shape[1]
    sets = dict.fromkeys([*combinations(range(count), 1), *combinations(range(count), 2), tuple(range(count))])
    found: dict[Hashable, Ints] = {}
    for own in sets:
        labels = strata(codes[:, own])
        name = declared.names[own[0]] if len(own) == 1 else ":".join(str(declared.names[j]) for j in own)
        if not labels.any():
            raise InputError(
                f"clusters: {name!r} puts all rows in one cluster. Name the column that tells the clusters apart, "
                "or leave it out of clusters= (--clusters)."
            )
        repeated = len(own) == 1 or _ROWS_PER_CELL * (labels.max() + 1) <= len(labels)
        if repeated and not any(_alike(labels, other) for other in found.values()):
            found[name] = labels
    # Beside others, a factor with a level for each row says nothing.
    found = {name: each for name, each in found.items() if each.max() + 1 < len(each)} or found
    return dict(sorted(found.items(), key=lambda item: -item[1].max()))


def _alike(one: Ints, other: Ints) -> bool:
    return bool(one.max() == other.max() == len(np.unique(one * (other.max() + 1) + other)) - 1)

"""A mark that a learned graph bears of its rows, by which a test can tell that it is run on the same ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.columns import Columns

MARK = "mscrt: learned from"
"""The key among the `attrs` of an edge list. Its value is plain enough for pandas to save as JSON."""

_COLUMNS = 48
_ROWS = 500
# Fresh rows of discrete columns match by chance. This many times as many, and so many more, are no chance.
_TIMES_CHANCE = 3
_BEYOND_CHANCE = 4


def mark_of(table: Columns) -> dict[str, Any]:
    """Some columns, the hashes of some rows that occur once in them, and a fresh row's chance to match one.

    That chance is twice the share of the rows that occur twice (Good 1953).
    """
    spread = np.unique(np.linspace(0, len(table) - 1, _COLUMNS).astype(np.intp))
    hashes, counts = np.unique(_hashes(table, spread), return_counts=True)
    single = hashes[counts == 1]
    chance = 2 * np.count_nonzero(counts == 2) / table.rows * min(_ROWS / max(len(single), 1), 1)
    return {"columns": [repr(table[j].name) for j in spread], "rows": single[:_ROWS].tobytes().hex(), "chance": chance}


def was_learned_from(graph: object, table: Columns) -> bool:
    mark = getattr(graph, "attrs", None)
    if not isinstance(mark, Mapping) or MARK not in mark:
        return False
    mark = mark[MARK]
    positions = {repr(column.name): j for j, column in enumerate(table)}
    if not positions.keys() >= set(mark["columns"]):
        return False
    hashes = _hashes(table, np.array([positions[name] for name in mark["columns"]]))
    matches = np.isin(np.frombuffer(bytes.fromhex(mark["rows"]), dtype=hashes.dtype), hashes).sum()
    return bool(matches > _TIMES_CHANCE * mark["chance"] * table.rows + _BEYOND_CHANCE)


def _hashes(table: Columns, positions: Ints) -> Any:
    return pd.util.hash_pandas_object(pd.DataFrame(table.take(positions).values), index=False).to_numpy()

"""Cells so far from the rest of their column that they are likely to be errors."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from mscrt_core.arrays import Floats
from mscrt_core.engine import Study

# A cell is wild if it is this many times as far from the median as the next. One Cauchy column in 100 has one.
_GAP = 100.0
# The gap is sought after each of so many far cells, in a column that has other values enough to judge by.
_MOST_CELLS, _FEWEST_OTHERS = 5, 10
_COLUMNS_SHOWN = 3


def wild_warnings(study: Study, numeric: Sequence[int]) -> Iterator[str]:
    """Of the columns at `numeric`, in the rows that have a response."""
    table = study.labelled_table
    columns = ((table[j], table.take([j]).values[:, 0]) for j in numeric if table[j].kind == "continuous")
    found = ((column, values, count) for column, values in columns if (count := _wild_cells(values)))
    for column, values, count in islice(found, _COLUMNS_SHOWN):
        row = int(np.abs(values - np.median(values)).argmax())
        others = f", and {count - 1} more like it" * (count > 1)
        yield (
            f"The column {column.name!r} holds {values[row]:g} in row {study.order[row]} (counted from 0){others}, far "
            "beyond its other values. Such a cell decides any linear fit on the column, so the p-value may be wrong. "
            "Correct it, or pass it in missing_codes= with missing='drop'."
        )


def _wild_cells(values: Floats) -> int:
    if len(values) < _MOST_CELLS + _FEWEST_OTHERS:
        return 0
    middle = np.partition(values, len(values) // 2)[len(values) // 2]
    far = -np.sort(
        np.partition(-np.abs(values - middle), _MOST_CELLS + _FEWEST_OTHERS - 1)[: _MOST_CELLS + _FEWEST_OTHERS]
    )
    gaps = np.flatnonzero(far[:_MOST_CELLS] > _GAP * far[1 : _MOST_CELLS + 1])
    return int(gaps[-1]) + 1 if gaps.size and far[-1] > 0 else 0

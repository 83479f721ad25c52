"""Cells so far from the rest of their column that they are likely to be errors."""

from collections.abc import Iterator

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import FinishedTest, Repair

# A cell is wild if it is this many times as far from the median as the next. One Cauchy column in 100 has one.
_GAP = 100.0
# The gap is sought after each of so many far cells, in a column that has other values enough to judge by.
_MOST_CELLS = 5
_FEWEST_OTHERS = 10
# Among more columns, chance would give every table a wild cell.
_MOST_COLUMNS = 64


def wild_repairs(test: FinishedTest) -> Iterator[Repair]:
    """In the target and the given columns. To leave out rows by those keeps the null. A permutation needs no repair."""
    study = test.study
    covariates = test.target.covariates
    if test.result.validity == "model-free":
        return
    given = covariates.given.take(np.arange(min(len(covariates.given), _MOST_COLUMNS)))
    found = {
        column.name: (values, cells)
        for columns in (Columns(covariates.target, covariates.layout.target), given)
        for column, values in zip(columns, columns.values[: study.labelled].T, strict=True)
        if column.kind == "continuous" and not study.is_literal(column.name) and column.name not in study.dated
        if (cells := _wild_cells(values)).size
    }
    if not found:
        return
    name, (values, cells) = next(iter(found.items()))
    rows = np.unique(np.concatenate([cells for _, cells in found.values()]))
    others = f", and {len(rows) - 1} more rows hold such values" * (len(rows) > 1)
    yield Repair(
        found=(
            f"The column {name!r} holds {values[cells[0]]:g} in row {study.order[cells[0]]} (counted from 0), far "
            f"beyond its other values{others}"
        ),
        done="without those rows" if others else "without that row",
        declare="If it is an error, correct it, or pass it in missing_codes= with missing='drop'.",
        overrule="If it is real, pass missing_codes=[] (--no-missing-codes).",
        rows=~np.isin(np.arange(study.labelled), rows),
    )


def _wild_cells(values: Floats) -> Ints:
    """Their rows, the farthest first."""
    count = _MOST_CELLS + _FEWEST_OTHERS
    if len(values) < count:
        return np.arange(0)
    distances = np.abs(values - np.partition(values, len(values) // 2)[len(values) // 2])
    rows = np.argpartition(-distances, count - 1)[:count]
    rows = rows[np.argsort(-distances[rows], kind="stable")]
    far = distances[rows]
    gaps = np.flatnonzero(far[:_MOST_CELLS] > _GAP * far[1 : _MOST_CELLS + 1])
    return rows[: gaps[-1] + 1 if gaps.size and far[-1] > 0 else 0]

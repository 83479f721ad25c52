"""Columns that may say whose row each is, or when it was taken, though the user has not declared them so."""

from collections.abc import Hashable, Iterator
from itertools import chain, islice

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats
from mscrt_core.engine import Study

# Each costs a pass over the rows in every test that is checked.
_MOST_LABELS = 24
# A cubic follows any four values. Fewer than 8 that are left out are more likely a factor than clusters.
_FEWEST_CODES = 5
_FEWEST_UNUSED_CODES = 8
# With more distinct values for each row, too few rows share one to matter.
_MOST_DISTINCT = 0.9
_FEWEST_ROWS = 20


@frozen(eq=False)
class Label:
    """A column's `values` (n,) as numbers. It `groups` the rows, or `orders` them, or both.

    `position` is its place among the columns in use, and None for another. `numeric` is False for codes of text.
    """

    name: Hashable
    values: Floats
    position: int | None
    groups: bool
    orders: bool
    numeric: bool = True


def find_labels(study: Study) -> list[Label]:
    """Among the columns that are not in use, and then among those that are."""
    return list(islice(chain(_unused_labels(study), used_labels(study)), _MOST_LABELS))


def used_labels(study: Study) -> Iterator[Label]:
    table = study.labelled_table
    if table.rows < _FEWEST_ROWS:
        return
    # So many rows hold about 8 ties even if each value occurs only twice.
    head = np.sort(study.take_rows(np.arange(4 * int(np.sqrt(table.rows)))).table.values, axis=0)
    likely = (head[1:] == head[:-1]).any(axis=0) | (head == head.round()).all(axis=0)
    columns = (
        (j, column)
        for j, column in enumerate(table)
        if column.kind != "categorical" and not 0 < len(column.levels) < _FEWEST_CODES
        if likely[j] or column.name in study.dated
    )
    for j, column in islice(columns, 2 * _MOST_LABELS):
        values = table.take([j]).values[:, 0]
        yield from _label(column.name, values, j, _FEWEST_CODES, dated=column.name in study.dated)


def _unused_labels(study: Study) -> Iterator[Label]:
    for name, column in study.unused.items() if study.labelled >= _FEWEST_ROWS else ():
        values = column.to_numpy(dtype=float)
        if column.dtype != "category":
            yield from _label(name, values, None, _FEWEST_UNUSED_CODES, dated=name in study.dated)
        elif _FEWEST_UNUSED_CODES <= column.nunique() <= _MOST_DISTINCT * len(values):
            yield Label(name, values, None, groups=True, orders=False, numeric=False)


def _label(name: Hashable, values: Floats, position: int | None, fewest: int, *, dated: bool) -> Iterator[Label]:
    if not np.isfinite(values).all():
        return
    distinct = len(np.unique(values))
    groups = fewest <= distinct <= _MOST_DISTINCT * len(values)
    orders = distinct == len(values) and (dated or _is_running(values))
    if groups or orders:
        yield Label(name, values, position, groups, orders)


def _is_running(values: Floats) -> bool:
    """Whole numbers that all differ and mostly lie one smallest step apart, as hardly any measurements do."""
    steps = np.diff(np.sort(values))
    return bool((values == values.round()).all() and np.mean(steps == steps.min()) > 0.5)

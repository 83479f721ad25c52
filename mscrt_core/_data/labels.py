"""Columns that may say whose row each is, or when it was taken, though the user has not declared them so."""

from collections.abc import Collection, Hashable, Iterator, Sequence

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._data.dates import as_days

# Each costs a pass over the rows in every test that is checked.
_MOST_LABELS, _MOST_UNUSED = 24, 16
# A cubic follows any four values. Fewer than 8 that are left out are more likely a factor than clusters.
_FEWEST_CODES, _FEWEST_UNUSED_CODES = 5, 8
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

    def take(self, rows: Ints) -> "Label":
        return evolve(self, values=self.values[rows])


def find_labels(table: Columns, dated: Collection[Hashable], unused: pd.DataFrame) -> tuple[Label, ...]:
    """Among the columns in use and the `unused` ones, both in the labelled rows."""
    if table.rows < _FEWEST_ROWS:
        return ()
    return (*_unused_labels(unused), *_used_labels(table, dated))[:_MOST_LABELS]


def ends_of(positions: Sequence[int]) -> list[int]:
    """The unused columns that are worth a look. Identifiers stand first or last."""
    half = _MOST_UNUSED // 2
    return sorted({*positions[:half], *positions[-half:]})


def _used_labels(table: Columns, dated: Collection[Hashable]) -> Iterator[Label]:
    # So many rows hold about 8 ties even if each value occurs only twice.
    head = np.sort(table._take_rows(slice(4 * int(np.sqrt(table.rows)))).values, axis=0)
    likely = (head[1:] == head[:-1]).any(axis=0) | (head == head.round()).all(axis=0)
    columns = [
        (j, column)
        for j, column in enumerate(table)
        if column.kind != "categorical" and not 0 < len(column.levels) < _FEWEST_CODES
        if likely[j] or column.name in dated
    ]
    for j, column in columns[: 2 * _MOST_LABELS]:
        values = table.take([j]).values[:, 0]
        yield from _label(column.name, values, j, _FEWEST_CODES, dated=column.name in dated)


def _unused_labels(unused: pd.DataFrame) -> Iterator[Label]:
    for name, column in unused.items():
        if column.isna().any():
            continue
        if column.dtype.kind in "iuf":
            values, days = column.to_numpy(dtype=float), None
        elif (days := as_days(column)) is None:
            codes = pd.factorize(column.astype(str))[0].astype(float)
            if _FEWEST_UNUSED_CODES <= codes.max() + 1 <= _MOST_DISTINCT * len(codes):
                yield Label(name, codes, None, groups=True, orders=False, numeric=False)
            continue
        yield from _label(name, values if days is None else days, None, _FEWEST_UNUSED_CODES, dated=days is not None)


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

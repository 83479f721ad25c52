"""Columns that may say whose row each is, or when it was taken, though the user has not declared them so."""

import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, islice

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import Floats
from mscrt_core.engine import Study

# Each costs a pass over the rows in every test that is checked.
_MOST_LABELS = 24
_MOST_MEASURED = 48
# A cubic follows any four values. Fewer than 8 that are left out are more likely a factor than clusters,
# unless the name says otherwise.
_FEWEST_CODES = 5
_FEWEST_UNUSED_CODES = 8
_FEWEST_NAMED_CODES = 4
# With more distinct values for each row, too few rows share one to matter.
_MOST_DISTINCT = 0.9
_FEWEST_ROWS = 20
# Codes count from 0 or 1 and leave few out, or else they are long and spread evenly. Measurements thin out at the ends:
# the middle half of a uniform law covers 0.5 of its range, and that of 30 Gaussian values 0.33.
_FILLED = 0.7
_LONG = 100
_EVEN = 0.4
_NAMED = re.compile(
    r"(^|[^a-z])(id|no|nr|number|code|subj|subject|patient|person|participant|donor|animal|family|site|cent(er|re)|"
    r"clinic|hospital|school|class|batch|plate|item|firm|zip|year)s?([^a-z]|$)"
)
_TIMED = re.compile(r"(^|[^a-z])(t|time|date|day|week|month|quarter|year|hour|period|visit|wave|trial)([^a-z]|$)")


@frozen(eq=False)
class Label:
    """A column's `values` (n,) as numbers. It `groups` the rows, or `orders` them, or both.

    `position` is its place among the columns in use, and None for another. `numeric` is False for codes of text.
    Unless it is `coded`, it looks like a measurement, and is never advised as a label. It is `timed` if it holds
    dates, or is named as a time.
    """

    name: Hashable
    values: Floats
    position: int | None
    groups: bool
    orders: bool
    numeric: bool = True
    coded: bool = True
    timed: bool = False


def find_labels(study: Study) -> list[Label]:
    """Among the columns that are not in use, and then among those that are."""
    return list(islice(chain(_unused_labels(study), used_labels(study)), _MOST_LABELS))


def used_labels(study: Study) -> Iterator[Label]:
    table = study.labelled_table
    if table.rows < _FEWEST_ROWS:
        return
    # So many rows hold about 8 ties even if each value occurs only twice.
    head = np.sort(
        evolve(study, structure=None).take_rows(np.arange(4 * int(np.sqrt(table.rows)))).table.values, axis=0
    )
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
        fewest = _FEWEST_NAMED_CODES if _NAMED.search(_words(name)) else _FEWEST_UNUSED_CODES
        if column.dtype != "category":
            yield from _label(name, values, None, fewest, dated=name in study.dated)
        elif fewest <= column.nunique() <= _MOST_DISTINCT * len(values):
            yield Label(name, values, None, groups=True, orders=False, numeric=False)


def _label(name: Hashable, values: Floats, position: int | None, fewest: int, *, dated: bool) -> Iterator[Label]:
    if not np.isfinite(values).all():
        return
    distinct = len(np.unique(values))
    groups = fewest <= distinct <= _MOST_DISTINCT * len(values)
    timed = dated or _is_named_as_time(name)
    orders = distinct == len(values) and (dated or _is_running(values) or (timed and _is_even(values)))
    if groups or orders:
        coded = dated or orders or _is_coded(name, values)
        yield Label(name, values, position, groups, orders, coded=coded, timed=timed)


def _words(name: Hashable) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name)).lower()


def _is_named_as_time(name: Hashable) -> bool:
    return bool(_TIMED.search(_words(name)))


def _is_coded(name: Hashable, values: Floats) -> bool:
    """Whether they could be labels: numbers that are named so, or whole ones that lie as codes do."""
    if _NAMED.search(_words(name)):
        return True
    if (values != values.round()).any():
        return False
    low, first, third, high = np.quantile(values, [0, 0.25, 0.75, 1])
    if 0 <= low <= 1:
        return bool(len(np.unique(values)) >= _FILLED * (high - low + 1) and third - first >= _EVEN / 2 * (high - low))
    return bool(low >= _LONG and third - first >= _EVEN * (high - low))


def _is_running(values: Floats) -> bool:
    """Whole numbers that all differ and mostly lie one smallest step apart, as hardly any measurements do."""
    return bool((values == values.round()).all()) and _is_even(values)


def _is_even(values: Floats) -> bool:
    steps = np.diff(np.sort(values))
    return bool(np.mean(steps < 1.05 * steps.min()) > 0.5)


def measured_columns(study: Study, labels: Sequence[Label]) -> Floats:
    """(n, d): the first columns in use and the unused ones, without any that count the rows or name their clusters."""
    coded = {label.name for label in labels if label.timed or label.coded}
    table = study.labelled_table
    used = table.take([j for j in range(min(len(table), _MOST_MEASURED)) if table[j].name not in coded]).values
    unused = study.unused.select_dtypes("number")
    return np.hstack([used, unused.loc[:, ~unused.columns.isin(coded)].to_numpy()])


def plain_columns(study: Study) -> Iterator[Label]:
    """Any unused column and the first in use, for a check that judges them by how they lie in declared clusters."""
    for name, column in study.unused.items():
        numeric = column.dtype != "category"
        timed = name in study.dated or _is_named_as_time(name)
        yield Label(name, column.to_numpy(dtype=float), None, True, numeric, numeric, timed=timed)
    for j, column in enumerate(islice(study.table, _MOST_MEASURED)):
        values = study.labelled_table.take([j]).values[:, 0]
        numeric = column.kind != "categorical"
        timed = column.name in study.dated or _is_named_as_time(column.name)
        yield Label(
            column.name, values, j, True, numeric, numeric, not numeric or _is_coded(column.name, values), timed
        )

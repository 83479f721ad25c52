"""Remarks on columns that are legal to condition on but add nothing."""

from collections.abc import Iterator
from math import lgamma, log

import numpy as np

from mscrt_core import Columns, Note, Response
from mscrt_core.arrays import Floats, independent_columns
from mscrt_core.display import listing
from mscrt_core.engine import Study

_FALSE_ALARM = 1e-4


def redundancy_remarks(study: Study, response: Response) -> Iterator[str]:
    # Several targets are each given the others.
    never_given = study.targets[0] if len(study.targets) == 1 else ()
    given = study.table.take(
        np.setdiff1d(np.arange(len(study.table)), never_given) if study.given is None else study.given
    )
    varying = given.take([j for j, column in enumerate(given) if len(column.levels) != 1 and column.width == 1])
    if constant := [column.name for column in given if len(column.levels) == 1]:
        yield Note(f"The given column {listing(constant)} is constant, and adds nothing.")
    if repeated := [varying[j].name for j in _repeated(varying)]:
        yield Note(f"The given column {listing(repeated)} duplicates others or is a combination of them.")
    if response.values.ndim == 1:
        values = varying.values[: study.labelled]
        equal = (values == response.values[:, None]).all(axis=0)
        if twins := [varying[j].name for j in np.flatnonzero(equal)]:
            yield (
                f"The given column {listing(twins)} equals the response, which leaves nothing to explain. "
                "If it is the response, pass its name as y."
            )
        elif separating := [varying[j].name for j in _separating(values, response)]:
            yield (
                f"The given column {listing(separating)} predicts the response without error, which leaves nothing to "
                "explain. If the response was computed from it, leave it out with exclude= (--exclude)."
            )


def _separating(values: Floats, response: Response) -> list[int]:
    """The columns of `values` (n, k) in which the two classes do not overlap, where chance would hardly do that."""
    if response.kind != "binary":
        return []
    events = response.values == 1
    # Of the C(n, m) ways to place m events among n distinct values, two put them all at one end.
    ways = lgamma(len(events) + 1) - lgamma(events.sum() + 1) - lgamma((~events).sum() + 1)
    if ways < log(2 * max(values.shape[1], 1) / _FALSE_ALARM):
        return []
    one = values[events]
    other = values[~events]
    return np.flatnonzero((one.min(axis=0) > other.max(axis=0)) | (one.max(axis=0) < other.min(axis=0))).tolist()


def _repeated(columns: Columns) -> list[int]:
    rows = columns.rows
    count = len(columns)
    if count < rows - 1 and rows * count**2 < 1e9:
        return sorted(set(range(count)) - set(independent_columns(columns.matrix).tolist()))
    # In a wide table every column is a combination of others, so look for plain duplicates only.
    directions = np.random.default_rng(0).standard_normal((rows, 4)) / np.sqrt(rows)
    _, first = np.unique(np.abs(columns.matrix.T @ directions).round(5), axis=0, return_index=True)
    return sorted(set(range(count)) - set(first.tolist()))

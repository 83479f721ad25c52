"""Warnings about columns that are legal to condition on but add nothing."""

from collections.abc import Iterator

import numpy as np

from mscrt_core._contract.arrays import independent_columns
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import listing
from mscrt_core._contract.response import Response


def redundancy_warnings(given: Columns, response: Response | None) -> Iterator[str]:
    if constant := [column.name for column in given if len(column.levels) == 1]:
        yield f"The given column {listing(constant)} is constant, and adds nothing."
    varying = given.take([j for j, column in enumerate(given) if len(column.levels) != 1 and column.width == 1])
    if repeated := [varying[j].name for j in _repeated(varying)]:
        yield f"The given column {listing(repeated)} duplicates others or is a combination of them."
    if response is not None and response.values.ndim == 1:
        values = varying.values[: len(response.values)]
        if twins := [varying[j].name for j in np.flatnonzero((values == response.values[:, None]).all(axis=0))]:
            yield (
                f"The given column {listing(twins)} equals the response, which leaves nothing to explain. "
                "If it is the response, pass its name as y."
            )


def _repeated(columns: Columns) -> list[int]:
    rows, count = columns.rows, len(columns)
    if count < rows - 1 and rows * count**2 < 1e9:
        return sorted(set(range(count)) - set(independent_columns(columns.matrix).tolist()))
    # In a wide table every column is a combination of others, so look for plain duplicates only.
    directions = np.random.default_rng(0).standard_normal((rows, 4)) / np.sqrt(rows)
    _, first = np.unique(np.abs(columns.matrix.T @ directions).round(5), axis=0, return_index=True)
    return sorted(set(range(count)) - set(first.tolist()))

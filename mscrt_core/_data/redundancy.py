"""Remarks on columns that are legal to condition on but add nothing."""

import numpy as np

from mscrt_core._contract.arrays import Ints, independent_columns
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import listing
from mscrt_core._data.study import Study


def remark_on_given(study: Study, positions: Ints) -> Study:
    """Add what there is to say of the columns at `positions`, which the tests condition on."""
    given = study.table.take(positions)
    varying = given.take([j for j, column in enumerate(given) if len(column.levels) != 1 and column.width == 1])
    if constant := [column.name for column in given if len(column.levels) == 1]:
        study = study.note(f"The given column {listing(constant)} is constant, and adds nothing.")
    if repeated := [varying[j].name for j in _repeated(varying)]:
        study = study.note(f"The given column {listing(repeated)} duplicates others or is a combination of them.")
    if study.response is not None and study.response.values.ndim == 1:
        equal = (varying.values[: study.labelled] == study.response.values[:, None]).all(axis=0)
        if twins := [varying[j].name for j in np.flatnonzero(equal)]:
            study = study.warn(
                f"The given column {listing(twins)} equals the response, which leaves nothing to explain. "
                "If it is the response, pass its name as y."
            )
    return study


def _repeated(columns: Columns) -> list[int]:
    rows, count = columns.rows, len(columns)
    if count < rows - 1 and rows * count**2 < 1e9:
        return sorted(set(range(count)) - set(independent_columns(columns.matrix).tolist()))
    # In a wide table every column is a combination of others, so look for plain duplicates only.
    directions = np.random.default_rng(0).standard_normal((rows, 4)) / np.sqrt(rows)
    _, first = np.unique(np.abs(columns.matrix.T @ directions).round(5), axis=0, return_index=True)
    return sorted(set(range(count)) - set(first.tolist()))

"""What a table may hold that its owner did not mean as data. Nothing is changed here, only pointed out."""

from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from mscrt_core._contract.arrays import unit_length
from mscrt_core._contract.columns import Column, Columns
from mscrt_core._contract.errors import InputError, listing
from mscrt_core._data.codes import code_warnings
from mscrt_core._data.dates import is_ambiguous_date
from mscrt_core._data.frames import NoSuchColumnError
from mscrt_core._data.repeats import repeat_warnings
from mscrt_core._data.study import Study

# A running number that is unrelated to the response has so large a z-score once in 15,000 tables.
_RELATED = 4.0


def remark_on_traps(study: Study, dated: Collection[Hashable]) -> Study:
    """`dated` names the columns that were turned into days."""
    numeric = [j for j, column in enumerate(study.table) if column.kind != "categorical" and column.name not in dated]
    study = study.warn(*code_warnings(study.table.take(numeric)), *_response_warnings(study), *repeat_warnings(study))
    if dated:
        study = study.note(
            f"The dates or durations in {listing(dated)} were read as numbers of days. If the rows are a series, "
            "name its dates in time= (--time)."
        )
    for column in study.table:
        if column.kind == "categorical" and is_ambiguous_date(column.levels):
            study = study.note(
                f"The dates in {column.name!r} were read as levels, as either the day or the month may come first. "
                "Written as 2024-01-31, they are read as days, and can be named in time= (--time)."
            )
    return _remark_on_running_numbers(study, dated)


def _response_warnings(study: Study) -> Iterator[str]:
    if (response := study.response) is None or response.kind in ("binary", "multiclass"):
        return
    values = response.values.reshape(study.labelled, -1)
    # Indicators of a categorical response have no names of their own.
    if values.shape[1] <= len(study.response_names):
        yield from code_warnings(Columns(values, [Column(name) for name in study.response_names[: values.shape[1]]]))


def _remark_on_running_numbers(study: Study, dated: Collection[Hashable]) -> Study:
    for label in study.labels:
        tested = len(study.targets) == 1 and label.position in study.targets[0]
        if not label.orders or label.position is None or label.name in dated or tested or study.response is None:
            continue
        relation = np.abs(unit_length(label.values) @ unit_length(study.response.matrix)).max()
        opening = f"The column {label.name!r} is a running number"
        remedy = (
            f"If it only counts the rows, pass exclude=[{label.name!r}] (--exclude {label.name}). If it is the time "
            f"of a series, pass time={label.name!r} (--time {label.name})."
        )
        if relation * np.sqrt(study.labelled) > _RELATED:
            study = study.warn(f"{opening} that goes with the response, so it can hide a true effect. {remedy}")
        else:
            study = study.note(f"{opening}. {remedy}")
    return study


@contextmanager
def pointing_to_rows(frame: pd.DataFrame) -> Iterator[None]:
    """Where a name that is no column's is that of a row, say so."""
    try:
        yield
    except NoSuchColumnError as error:
        places = [frame.index, *(frame.iloc[:, j].array for j in range(min(frame.shape[1], 2)))]
        for j, names in enumerate(places):
            if isinstance(error.name, str) and (pd.Index(names).astype(object) == error.name).sum() == 1:
                code = f"X.set_index({frame.columns[j - 1]!r}).T" if j else "X.T"
                raise InputError(
                    f"{error.name!r} is the name of a row, not of a column, so the table seems to be transposed. It "
                    f"needs a row for each sample and a column for each variable: in pandas, {code}."
                ) from None
        raise

"""Columns of dates or durations, as numbers of days."""

import re

import numpy as np
import pandas as pd

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.errors import InputError
from mscrt_core._data.times import read_times

_YEAR_FIRST = re.compile(r"\d{4}([-/])\d{1,2}\1\d{1,2}([ T].*)?|\d{4}-(0[1-9]|1[0-2])")
_YEAR_LAST = re.compile(r"\d{1,2}([-/.])\d{1,2}\1\d{4}")
_MONTH_NAMED = re.compile(r"(\d{1,2}[ -][A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? \d{1,2}),?[ -]\d{4}")
_KINDS = ("date", "datetime", "datetime64", "timedelta", "timedelta64", "period")


def as_days(column: pd.Series) -> Floats | None:
    """Days since the start of 2001, or those of a duration. None if the column holds anything else."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "biuf":
        return None
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind not in "mM":
        first = column.iloc[int(np.argmax(column.notna().to_numpy()))] if len(column) else None
        if not isinstance(first, str):
            if pd.api.types.infer_dtype(column, skipna=True) not in _KINDS:
                return None
        elif found := _YEAR_LAST.fullmatch(first):
            readings = _readings(column, found[1])
            return read_times(readings[0]).values if len(readings) == 1 else None
        elif _MONTH_NAMED.fullmatch(first):
            named = column.where(column.map(lambda cell: bool(_MONTH_NAMED.fullmatch(str(cell)))))
            dates = pd.to_datetime(named, format="mixed", errors="coerce")
            return read_times(dates).values if dates.count() == column.count() else None
        elif not _YEAR_FIRST.fullmatch(first):
            return None
    try:
        return read_times(column).values
    except (InputError, ValueError, TypeError):
        return None


def is_ambiguous_date(levels: tuple[object, ...]) -> bool:
    """Whether these levels are dates that make sense both with the day first and with the month first."""
    found = isinstance(levels[0], str) and _YEAR_LAST.fullmatch(levels[0])
    return bool(found and len(_readings(pd.Series(levels), found[1])) > 1)


def _readings(column: pd.Series, mark: str) -> list[pd.Series]:
    orders = ("%d", "%m", "%Y"), ("%m", "%d", "%Y")
    readings = (pd.to_datetime(column, format=mark.join(order), errors="coerce") for order in orders)
    return [dates for dates in readings if dates.count() == column.count()]

"""From a column of dates or numbers to times that are counted in steps."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.structure import STEP_TOLERANCE

_DAY = pd.Timedelta(days=1)
# A Monday, so that whole days since then give the day of the week.
ORIGIN = pd.Timestamp("2001-01-01")
# The step is a short interval that is common. A few shorter ones, or many longer ones, leave it as it is.
_COMMON = 0.2
# Beyond so many steps, a float cannot tell one from the next. Intervals are then cut to these bounds, which no
# correlation can tell from shorter or longer ones.
_MOST_STEPS = 1e15
_SHORTEST = 1e-3
_LONGEST = 1e6
_MIDNIGHT = r"^(\d{4}-\d\d-\d\d)[ T]00:00(?::00(?:\.0+)?)? ?(?:Z|[+-]\d\d:?(?:\d\d)?)$"
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


@frozen(eq=False)
class Times:
    """`values` (n,) are numbers, NaN where missing, in the `unit` that messages name. `shown` is what the user gave.

    Values that are `dated` count days from the origin. `days` are those of any times that lie in the calendar.
    """

    name: Hashable
    values: Floats
    shown: Any
    unit: str = ""
    dated: bool = False
    days: Floats | None = None

    def take(self, rows: Any) -> "Times":
        days = None if self.days is None else self.days[rows]
        return evolve(self, values=self.values[rows], shown=self.shown[rows], days=days)

    def in_steps(self, series: Ints) -> tuple[Floats, str]:
        """Count these sorted times in their usual step, and name that step. `series` labels each row's series."""
        values = self.values
        unit = self.unit
        step = usual_step(values, series)
        if self.dated and abs(step - 1) <= STEP_TOLERANCE and np.ptp(values) > 5 and (values % 7 < 5).all():
            # Where no row falls on a weekend, Monday follows Friday.
            values = values - 2 * (values // 7)
            unit = "working day"
        if np.ptp(values / _MOST_STEPS) > step:
            distinct, places = np.unique(values, return_inverse=True)
            intervals = np.diff(distinct).clip(_SHORTEST * step, _LONGEST * step) / step
            return np.append(0, np.cumsum(intervals))[places], _in_words(step, unit)
        return (values - values.min()) / step, _in_words(step, unit)


def _in_words(step: float, unit: str) -> str:
    for larger, smaller, factor in (("day", "hour", 24), ("hour", "minute", 60), ("minute", "second", 60)):
        if unit == larger and round(step, 4) < 1:
            step = step * factor
            unit = smaller
    return f"{step:.4g} {unit}{'s' * (bool(unit) and round(step, 4) != 1)}".strip()


def usual_step(values: Floats, series: Ints) -> float:
    intervals = np.diff(values)[np.diff(series) == 0]
    if not intervals.size:
        return 1.0
    short = np.quantile(intervals, _COMMON, method="lower")
    return float(np.median(intervals[np.abs(intervals - short) <= STEP_TOLERANCE * short]))


def read_times(column: pd.Series, *, days: bool = False) -> Times:
    """With `days`, the column holds dates that have been turned into days."""
    name = column.name
    shown = column.array
    if days:
        return Times(name, column.to_numpy(dtype=float), shown, "day", True, column.to_numpy(dtype=float))
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered and pd.api.types.infer_dtype(column.cat.categories) == "string":
            return Times(name, column.cat.codes.where(column.notna()).to_numpy(dtype=float), shown, "level")
        column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        periods = np.where(column.isna(), np.nan, column.array.asi8)
        dated = column.dropna().dt.year.between(pd.Timestamp.min.year + 1, pd.Timestamp.max.year - 1).all()
        return Times(name, periods, shown, "period", days=_since_origin(column.dt.start_time) if dated else None)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in _NUMBERS:
        return Times(name, column.to_numpy(dtype=float, na_value=np.nan), shown)
    if column.dtype.kind == "m" or kind == "timedelta":
        return Times(name, _days(pd.to_timedelta(column)), shown, "day")
    if column.dtype.kind == "M" or kind in ("date", "datetime", "datetime64", "string"):
        return _dates(column, shown)
    raise _refusal(name, column.dropna().iloc[0])


def _dates(column: pd.Series, shown: Any) -> Times:
    if column.dtype.kind != "M":
        numbers = pd.to_numeric(column, errors="coerce")
        if numbers.count() == column.count():
            return Times(column.name, numbers.to_numpy(dtype=float, na_value=np.nan), shown)
        # Midnights are days of the local calendar, whatever their zone.
        days = column.astype(str).str.extract(_MIDNIGHT)[0]
        column = days.rename(column.name) if days.count() == column.count() else column
        # Only the order year, month, day is read: 03/04/2020 is two different dates.
        dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        if (unread := column[(dates.isna() & column.notna()).to_numpy()]).size:
            raise _refusal(column.name, unread.iloc[0])
        column = dates
    column = pd.Series(pd.DatetimeIndex(column), name=column.name)
    local = column.dt.tz_localize(None)
    if column.dt.tz is not None:
        # Days keep their weekday by the local clock, and hours stay even only by the universal one.
        daily = (column.dropna() == column.dropna().dt.normalize()).all()
        column = local if daily else column.dt.tz_convert(None)
    return Times(column.name, _since_origin(column), shown, "day", True, _since_origin(local))


def _since_origin(dates: pd.Series) -> Floats:
    return _days(dates - ORIGIN.as_unit(dates.dt.unit))


def _days(intervals: pd.Series) -> Floats:
    return (intervals.dt.total_seconds() / _DAY.total_seconds()).to_numpy(dtype=float, na_value=np.nan)


def _refusal(name: Hashable, value: object) -> InputError:
    return InputError(
        f"time: {name!r} holds {value!r}, which is neither a number nor a date written as 2024-01-31. Write the "
        "dates so, or convert them with pandas.to_datetime and their format."
    )

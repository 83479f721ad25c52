"""The seasons of a series whose times are dates. Two series that each follow the calendar would seem related."""

import numpy as np
import pandas as pd

from mscrt_core._contract.arrays import Floats
from mscrt_core._data.times import ORIGIN

_YEAR = 365.2425
# A cycle gets a level for each of its parts if the series covers it so often.
_FEWEST_CYCLES = 1.9
# Within a month, the year's shape is followed by so many waves.
_WAVES = 2
# The calendar's nanoseconds reach about so many days from the origin.
_REACH = 90_000


def seasons_of(days: Floats, step: float) -> tuple[Floats, list[str]]:
    """Terms (d, n) for the `days` (n,) since the origin, which lie `step` days apart, and the names of their parts."""
    terms, names = [np.empty((0, len(days)))], list[str]()
    if np.abs(days).max() > _REACH:
        return terms[0], names
    dates = ORIGIN + pd.to_timedelta(np.round(days * 86_400), unit="s")
    cycles = {"hour": (1.0, dates.hour), "weekday": (7.0, dates.day_of_week), "month": (_YEAR, dates.month)}
    for name, (length, parts) in cycles.items():
        levels = np.unique(parts)
        covered = min(np.ptp(days) + step, step * len(np.unique(days)) * 7 / 5) >= _FEWEST_CYCLES * length
        if not covered or _FEWEST_CYCLES * step > length or len(levels) < 2:
            continue
        terms.append(np.asarray(parts) == levels[1:, None])
        names.append(name)
        if name == "month" and 2 * step < _YEAR / 12:
            angles = 2 * np.pi * np.arange(1, _WAVES + 1)[:, None] * days / _YEAR
            terms += [np.sin(angles), np.cos(angles)]
    values = np.vstack(terms)
    return values - values.mean(axis=1, keepdims=True), names

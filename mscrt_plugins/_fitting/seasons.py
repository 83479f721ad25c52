"""The seasons of a series whose times are dates. Two series that each follow the calendar would seem related."""

import numpy as np
import pandas as pd

from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.keeping import kept_with_argument

_YEAR = 365.2425
# A cycle gets a level for each of its parts if the series covers it so often.
_FEWEST_CYCLES = 1.9
# Within a month, the year's shape is followed by so many waves.
_WAVES = 2
# The calendar's nanoseconds reach about so many days from the origin.
_REACH = 90_000


@kept_with_argument
def seasons_of(structure: Structure) -> tuple[Floats, list[str]]:
    """Indicators (d, n) of the hours, weekdays and months that a series covers about twice, and those names."""
    days = structure.days
    terms = [np.empty((0, len(structure.clusters)))]
    names = list[str]()
    follows = structure.history[1:] > 0
    if days is None or np.abs(days).max() > _REACH or not follows.any():
        return terms[0], names
    step = float(np.median(np.diff(days)[follows]))
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(np.round(days * 86_400), unit="s")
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

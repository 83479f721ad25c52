"""Whether the target and the response both resemble earlier rows, in the order of a column or of the table.

The variance of a score then grows by 2 Σ_k ρ_x(k) ρ_y(k), over the lags k (Bartlett 1935).
"""

from collections.abc import Iterator

import numpy as np
from attrs import evolve
from numpy.typing import NDArray

from mscrt_core import Column, Columns
from mscrt_core.arrays import Floats, unit_length
from mscrt_core.engine import Repair
from mscrt_plugins.checks._labels import Label
from mscrt_plugins.checks._pairs import LARGE_EXCESS, Pairs, is_clear, winsorized
from mscrt_plugins.checks._remedies import AS_DECLARED, NAME_EITHER, ROW_ORDER, by_clusters, by_time
from mscrt_plugins.checks._residuals import less_slopes

_MOST_LAGS = 1_000
_FEWEST_RUNS = 10
# A column that sorts the table has a smooth effect along it, which so many cosines follow.
_COSINES = 8
# A table that is sorted by the response within a few groups rises, or falls, in at least this share of its steps.
_MOSTLY = 0.95
# A season has at least so many steps, and comes round at least so often.
_SHORTEST_SEASON = 3
_FEWEST_SEASONS = 3


def serial_repairs(pairs: Pairs, label: Label | None, measured: Floats) -> Iterator[tuple[float, Repair]]:
    """In the order of the `label`, or else in the table's, with the excess variance.

    A table that is merely sorted by one of the `measured` columns (n, d), or by the response, is no series.
    """
    order = np.arange(len(pairs.x)) if label is None else np.argsort(label.values)
    x = pairs.x[order]
    y = pairs.y[order]
    by_response = False
    response = pairs.response[order]
    target = pairs.target[order]
    if label is not None and label.timed and (j := _shared_trend(x, y, label.values[order], pairs.tries)) is not None:
        found = f"The target column {pairs.names[j]!r} and the response both have a trend in {label.name!r}"
        yield LARGE_EXCESS, by_time(found, label.name, label.values)
    # No sorting makes two measurements rise in every step together.
    rising = _is_sorted(response[:, :1])[0] and (_is_sorted(target) & (np.diff(target, axis=0) != 0).all(axis=0)).any()
    if not rising and (label is None or not label.timed):
        waves = np.cos(np.pi * np.linspace(0, 1, len(order))[:, None] * np.arange(1, _COSINES + 1))
        if by_response := bool(_is_sorted(response[:, :1], _MOSTLY)[0]):
            if _is_sorted(target).any() and not _is_sorted(response[:, :1])[0]:
                return
            # Sorting made the response a series, and the target one as far as it follows the response.
            x = unit_length(less_slopes(x, np.hstack([response, y, waves])))
        elif _is_sorted(np.hstack([measured[order], target])).any():
            x = unit_length(less_slopes(x, waves))
            y = unit_length(less_slopes(y, waves))
    excess = _excess(x, y, pairs.tries, target_alone=by_response)
    if excess[j := int(excess.sum(axis=1).argmax())].sum() <= LARGE_EXCESS:
        return
    lag = int(excess[j].argmax()) + 1
    # A response that alternates cancels at the short lags what it adds at the long one.
    if excess[j, 0] < 0 and excess[j, :lag].sum() <= LARGE_EXCESS:
        return
    before = "the row before" if lag == 1 else f"the row {lag} places before"
    found = f"The target column {pairs.names[j]!r} and the response both resemble {before}"
    runs = np.cumsum(np.diff(target[:, j], prepend=target[0, j]) != 0)
    if label is None and lag < _SHORTEST_SEASON and _FEWEST_RUNS <= runs[-1] < len(runs) / 2:
        # A target that stays put for some rows was most likely assigned to them together.
        repair = by_clusters(f"{found}, as in repeated visits", "the runs of the target", runs, NAME_EITHER)
    elif label is not None:
        repair = by_time(f"{found} in the order of {label.name!r}, as in a series", label.name, label.values)
    elif lag < _SHORTEST_SEASON or excess[j, 0] > 0:
        repair = by_time(f"{found}, as in a series or in repeated visits", ROW_ORDER, order, NAME_EITHER)
    else:
        repair = by_time(f"{found}, as in a panel that is sorted by time", ROW_ORDER, order // lag, NAME_EITHER)
        repair = evolve(
            repair, done=f"with the rows as {lag} series", clusters={"the place in each period": order % lag}
        )
    yield float(excess[j].sum()), repair


def season_repairs(pairs: Pairs, time: Floats) -> Iterator[Repair]:
    """In a declared series, whose `pairs` are whitened: a cycle that both follow, and that no calendar has named."""
    steps = np.cumsum(np.diff(time, prepend=time[0]).round()).astype(np.intp)
    if steps[-1] > 2 * len(steps):
        # Such gaps are those of the notation, as from 200512 to 200601.
        steps = np.arange(len(steps))
    x, y = np.zeros((2, steps[-1] + 1, len(pairs.names)))
    x[steps] = pairs.x
    y[steps] = pairs.y
    excess = _excess(x, y, pairs.tries, evenly=True)
    excess[:, : _SHORTEST_SEASON - 1] = 0
    if excess[j := int(excess.sum(axis=1).argmax())].sum() <= LARGE_EXCESS:
        return
    # Every multiple of the season shows too, so the shortest strong lag is the season.
    lag = int(np.argmax(excess[j] >= excess[j].max() / 2)) + 1
    yield Repair(
        found=f"The target column {pairs.names[j]!r} and the response both follow a cycle of {lag} steps",
        done="given each row's place in that cycle",
        declare="Give that place as a categorical column, or pass dates as time= if the cycle is the calendar's.",
        overrule=AS_DECLARED,
        given=Columns(
            (steps[:, None] % lag).astype(float),
            [Column(f"the place among {lag} steps", "categorical", tuple(range(lag)))],
        ),
    )


def _shared_trend(x: Floats, y: Floats, time: Floats, tries: int) -> int | None:
    """A pair of `x` and `y` (n, pairs) in which each follows the `time` (n,), beyond its slope on the other."""
    from scipy.special import stdtr

    freedom = len(time) - 3
    chances = []
    for own, other in ((x, y), (y, x)):
        times = unit_length(unit_length(time)[:, None] - other * (unit_length(time) @ other))
        partial = np.vecdot(times.T, unit_length(own - other * np.vecdot(own.T, other.T)).T)
        chances.append(2 * stdtr(freedom, -np.abs(partial) * np.sqrt(freedom / (1 - partial**2).clip(1e-12))))
    return next(iter(np.flatnonzero(is_clear(np.array(chances), tries)).tolist()), None)


def _excess(x: Floats, y: Floats, tries: int, *, target_alone: bool = False, evenly: bool = False) -> Floats:
    """(pairs, lags): 2 ρ_x ρ_y where both are clear, for `x` and `y` (n, pairs) of unit length.

    A true effect passes the dependence of either on to the other, and so would taking out a slope that is not there.
    So each counts with its slope on the other or without it, whichever shows less.

    With `target_alone`, the response's are no sign, and the target's must be clear on their own. The level is shared
    among the lags `evenly`, or else mostly goes to the first few.
    """
    from scipy.special import ndtr

    rows = len(x)
    slopes = np.vecdot(x.T, y.T)
    both = np.hstack([winsorized(x, y), winsorized(x - slopes * y, y - slopes * x)])
    lags = np.arange(1, min(rows // (_FEWEST_SEASONS - 1 if evenly else 3), _MOST_LAGS) + 1)
    length = 2 ** (rows + min(rows, _MOST_LAGS)).bit_length()
    twice = np.fft.irfft(np.abs(np.fft.rfft(both.T, length)) ** 2)[:, lags].reshape(2, 2, len(slopes), -1)
    products = np.where(np.abs(twice[0]) < np.abs(twice[1]), twice[0], twice[1])
    if evenly:
        chances = ndtr(-products * rows / np.sqrt(rows - lags)) * np.sqrt(len(lags))
    else:
        chances = ndtr(-np.abs(products) * np.sqrt(rows)) * (np.pi * lags) ** 2 / 3
    chances = np.maximum(chances, chances[0] * target_alone)
    return np.where(is_clear(chances, tries * (len(lags) if evenly else 1)), 2 * products.prod(axis=0), 0)


def _is_sorted(values: Floats, share: float = 1.0) -> NDArray[np.bool_]:
    """Map (n, d) to whether each column varies, and moves one way in this `share` of the steps in which it moves."""
    steps = np.diff(values, axis=0)
    up = (steps > 0).sum(axis=0)
    down = (steps < 0).sum(axis=0)
    return (up + down > 0) & (np.maximum(up, down) >= share * (up + down))

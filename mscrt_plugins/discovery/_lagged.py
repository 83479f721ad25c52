"""A test of lagged rows, X(t - τ) ⫫ Y(t) | Z, whose null respects time.

`crt(time=)` asks about whole series, and so rejects for a link at any delay. A search asks about one lag. Its rows
may be taken for independent unless the residuals of both nodes resemble their own past, as a score's variance then
grows by the share

    D = 2 Σ_k ρ_x(k) ρ_y(k)  (Bartlett 1935).

Where D is large, the plain test's p₀ must be borne out by one of two others, and p = max(p₀, 2 min(p₁, p₂)):

- p₁ is also given the forecast of Y(t) from its own past, which leaves a white residual. That keeps a direct link,
  and the power to find it. It could open a path through Y's past, which p₀ guards against.
- p₂ is of rows so far apart that D is small. It also finds a dependence that runs through Y's past.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from mscrt_core.arrays import Floats, Ints, span, unit_length
from mscrt_plugins.discovery._search import Group, Nodes, Search, Verdict

# A score whose variance is larger by this share has size 0.06 at the level 0.05, and by the second, 0.11.
_HARMLESS = 0.1
_HARMFUL = 0.5
# What is left after the forecast must also lie so many standard errors above 0 to be warned of.
_BEYOND_CHANCE = 4.0
_LONGEST_LAG = 1000
# A forecast is from so many of the latest rows, and perhaps from the means of these many, for a long memory.
_ORDERS = (1, 2, 4, 8, 16, 32)
_WINDOWS = (4, 16, 64, 256)
_ROWS_PER_LAG = 10
# Fewer rows than this, or than their worth in independent ones, do not bear a test.
_FEWEST_ROWS = 30
_STILL_SERIAL = (
    "Both resemble their own past in a way that a forecast does not take out, so the p-value may be too small. Take "
    "the trend and the seasons out of the series."
)


@frozen(eq=False, slots=False)
class Clock:
    """The `series` (n,) and the `time` (n,) of each row, in whole steps. The rows are sorted by both."""

    series: Ints
    time: Ints

    @cached_property
    def reach(self) -> int:
        """The longest lag at which rows are compared."""
        longest = np.unique(self.series, return_counts=True)[1].max()
        return int(min(max(len(self.time) // 4, 1), longest, _LONGEST_LAG))

    @cached_property
    def ticks(self) -> Ints:
        """One time for all series, in which no two lie within `reach`, and no gap is longer than it need be."""
        steps = np.where(np.diff(self.series) == 0, np.diff(self.time), self.reach + 1)
        return np.append(0, np.cumsum(steps.clip(max=self.reach + 1)))

    def products(self, values: Floats) -> Floats:
        """(reach, k): Σ_t v(t) v(t - lag) of each column of `values` (n, k), from the lag 1 on."""
        ticks = self.ticks
        grid = np.zeros((2 ** int(ticks[-1] + self.reach).bit_length(), values.shape[1]))
        grid[ticks] = values
        return np.fft.irfft(np.square(np.abs(np.fft.rfft(grid, axis=0))), axis=0)[1 : self.reach + 1]

    def lags_between(self, values: Floats, later: Floats) -> list[int]:
        """The lags at which a column of `values` (n, k) is one of `later` (n, m), as Y(t) at the lag 1 is Y(t - 1)."""
        ticks = self.ticks
        grid = np.full((ticks[-1] + 1 + self.reach, values.shape[1], 1), np.nan)
        grid[ticks, :, 0] = values
        gaps = ((lag, np.abs(grid[ticks - lag] - later[:, None, :])) for lag in range(1, self.reach + 1))
        return [lag for lag, gap in gaps if (np.fmax.reduce(gap, axis=0) == 0).any()]

    def earlier(self, lag: int, barred: Sequence[int]) -> Ints:
        """For each row, the latest of its series that lies `lag` steps back or more, but no `barred` lag. Else -1."""
        stamps = self.series * (np.ptp(self.time) + 1) + self.time
        found = np.searchsorted(stamps, stamps - lag, side="right") - 1
        for each in sorted(barred):
            found -= (found >= 0) & (stamps[found] == stamps - each)
        return np.where((found >= 0) & (self.series[found] == self.series), found, -1)


def lagged_test(
    search: Search, nodes: Nodes, groups: tuple[Group, Group, Group], clock: Clock, level: float, *, directed: bool
) -> Verdict:
    """Test X, Y and Z, the `groups`. The other arguments are those of `Search.test`."""
    first, second, given = groups
    plain = search.test(nodes, first, second, given, level, directed=directed)
    if not plain.residuals or plain.pvalue == 1:
        return plain
    terms, _ = _inflation(clock, *plain.residuals)
    if (step := _step(terms)) == 1:
        return plain
    barred = clock.lags_between(nodes.values[:, second], nodes.values[:, [*first, *second]])
    forecasts = _forecasts(nodes, second, given, plain.residuals[1], clock, barred)
    if not forecasts.size:
        # Y's residual is white after all, and D was the noise of its autocorrelations.
        return plain
    extended = _with_columns(nodes, forecasts, second)
    if len(clock.time) < _FEWEST_ROWS * (1 + terms.sum(axis=0).max()) and not barred:
        # Near a unit root, a score is normal only if X's own past is given too (Toda and Yamamoto 1995).
        own = clock.lags_between(nodes.values[:, first], nodes.values[:, [*first, *second]])
        extended = _with_columns(extended, _forecasts(nodes, first, given, plain.residuals[0], clock, own), first)
    added = range(nodes.values.shape[1], extended.values.shape[1])
    best = search.test(extended, first, second, [*given, *added], level, directed=directed, share=0.5)
    if max(plain.pvalue, 2 * best.pvalue) <= level and not barred and _is_serial(clock, *best.residuals):
        best = evolve(best, cautions=(*best.cautions, _STILL_SERIAL))
    kept = np.flatnonzero((clock.time - clock.time[0]) % step == 0)
    if not best.lowest and 2 * best.pvalue > plain.pvalue and len(kept) >= _FEWEST_ROWS:
        thinned = evolve(nodes, frame=nodes.frame.iloc[kept], values=nodes.values[kept])
        apart = search.test(thinned, first, second, given, level, directed=directed, share=0.5)
        best = min(best, apart, key=lambda each: each.pvalue)
    return evolve(plain, pvalue=max(plain.pvalue, min(1.0, 2 * best.pvalue)), cautions=best.cautions)


def _features(residuals: Floats) -> Floats:
    """The residuals (n, k) and their sizes, of unit length: calm and wild spells also inflate a score."""
    scores = unit_length(residuals)
    return np.hstack([scores, unit_length(np.abs(scores))])


def _inflation(clock: Clock, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Each lag's term of D (reach, a, b) for each pair of the residuals' features, and D's standard error (a, 1).

    With gaps, only a share s of the rows has a partner at a lag. A sum of products is then s ρ, and the term is
    2 s ρ_x ρ_y. Were the second residual white, D would have the variance 4 Σ s ρ_x² / n.
    """
    # A true effect would pass the first one's past on to the second.
    basis = span(first)
    x, y = (clock.products(_features(each)) for each in (first, second - basis @ (basis.T @ second)))
    shares = clock.products(np.ones((len(first), 1))).clip(1) / len(first)
    errors = 2 * np.sqrt((np.square(x) / shares).sum(axis=0) / len(first))
    return 2 * (x / shares)[:, :, None] * y[:, None, :], errors[:, None]


def _step(terms: Floats) -> int:
    """The least distance between rows at which no D is harmful, or else the first that lies out of reach."""
    steps = (step for step in range(1, len(terms) + 1) if terms[step - 1 :: step].sum(axis=0).max() <= _HARMLESS)
    return next(steps, len(terms) + 1)


def _is_serial(clock: Clock, first: Floats, second: Floats) -> bool:
    terms, errors = _inflation(clock, first, second)
    return bool((terms.sum(axis=0) > np.maximum(_HARMFUL, _BEYOND_CHANCE * errors)).any())


def _forecasts(
    nodes: Nodes, node: Group, given: Group, residuals: Floats, clock: Clock, barred: Sequence[int]
) -> Floats:
    """(n, 0 or more): what the node's past tells of its `residuals`, and then of the size of what is left.

    At the `barred` lags, that past is a column under test, and is left out.
    """
    known = np.hstack([np.ones((len(residuals), 1)), _numbers(nodes, given)])
    levels, errors = _forecast(unit_length(residuals), _numbers(nodes, node), known, clock, barred)
    sizes = unit_length(np.linalg.norm(errors, axis=1, keepdims=True))
    return np.hstack([levels, _forecast(sizes, sizes, known, clock, barred)[0]])


def _forecast(
    outcome: Floats, values: Floats, known: Floats, clock: Clock, barred: Sequence[int]
) -> tuple[Floats, Floats]:
    """Regress the `outcome` (n, k) on what is `known` (n, d) and on the past of the centred `values` (n, m).

    Returns the past's part of the fit, (n, k) or else (n, 0) if no order is chosen by Hannan and Quinn's
    criterion, and the errors (n, k). A row that is absent is stood in for by the latest one before it.
    """
    rows = len(outcome)
    most = min(clock.reach, max(1, rows // (_ROWS_PER_LAG * values.shape[1])))
    padded = np.vstack([values, np.zeros(values.shape[1])])
    lags = [padded[clock.earlier(lag, barred)] for lag in range(1, min(most, _ORDERS[-1]) + 1)]
    sums = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
    firsts = np.searchsorted(clock.series, clock.series)
    ends = np.maximum(clock.earlier(max(barred, default=0) + 1, ()) + 1, firsts)
    starts = [np.maximum(ends - window, firsts) for window in _WINDOWS]
    means = [(sums[ends] - sums[each]) / (ends - each).clip(1)[:, None] for each in starts]
    pasts = [lags[:order] for order in (0, *_ORDERS) if order <= len(lags)]
    best = (np.inf, outcome[:, :0], outcome)
    for past in [*pasts, *([*each, *means] for each in pasts[1:])]:
        design = np.hstack([known, *past])
        slopes, _, rank, _ = np.linalg.lstsq(design, outcome, rcond=1e-7)
        errors = outcome - design @ slopes
        criterion = rows * np.log(np.square(errors).sum() + 1e-12) + 2 * np.log(np.log(rows)) * rank
        if criterion < best[0] - 1e-6:
            part = design[:, known.shape[1] :] @ slopes[known.shape[1] :]
            best = (criterion, part if past else part[:, :0], errors)
    return best[1:]


def _numbers(nodes: Nodes, positions: Group) -> Floats:
    """(n, m): these columns with unit length, and for a categorical one the indicators of its levels but the first."""
    columns = [(nodes.values[:, [j]], j in nodes.categorical) for j in positions]
    parts = [values == np.unique(values)[1:] if coded else values for values, coded in columns]
    return unit_length(np.hstack([nodes.values[:, :0], *parts]))


def _with_columns(nodes: Nodes, values: Floats, node: Group) -> Nodes:
    names = [f"forecast {j + 1} of {nodes.names(node)[0]}" for j in range(values.shape[1])]
    added = pd.DataFrame(values, nodes.frame.index, names)
    positions = range(nodes.values.shape[1], nodes.values.shape[1] + values.shape[1])
    frame = pd.concat([nodes.frame, added], axis=1)
    return Nodes(frame, np.hstack([nodes.values, values]), nodes.categorical, nodes.continuous.union(positions))

"""Gibbs sampling of the missing cells, under a joint law that is a product of regressions.

    p(column 1) p(column 2 | column 1) ... p(target | given) p(response | target, given)

A cell's conditional law is its own regression times the likelihood of every later one that it enters. So a curve or a
product in the target's or the response's regression holds in the imputed rows too (Ibrahim, Lipsitz and Chen 1999;
Bartlett, Seaman, White and Carpenter 2015).
"""

from collections.abc import Sequence

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.imputation._laws import Normal
from mscrt_plugins.imputation._regression import Regression
from mscrt_plugins.imputation._scales import Scale

# A cell is drawn from a lattice of so many points, which spans about so many standard deviations of its Gaussian part.
_POINTS = 24
_SPAN = 10.0
_FREE_SHARE = 0.2
# Where the likelihood is narrower than the lattice's step, a finer one follows.
_PEAKED = 0.5
_FINE_POINTS = 8
# The cells are drawn in runs, which bounds the memory.
_ROWS_AT_ONCE = 1024


@frozen(eq=False)
class Incomplete:
    """A column whose cells in `rows` are missing: its `own` regression, and the `later` ones that it enters.

    `support` holds the working values of a discrete or categorical column, and is None for a continuous one. That
    has Cauchy's tails if `heavy`, so that a first guess can reach as far as the row's other columns ask.
    """

    rows: Ints
    scale: Scale
    support: Floats | None
    own: Regression
    later: Sequence[Regression]
    heavy: bool

    def redraw(self, working: Floats, rng: Generator) -> None:
        column = self.own.column
        for start in range(0, len(self.rows), _ROWS_AT_ONCE):
            rows = self.rows[start : start + _ROWS_AT_ONCE]
            if self.support is None:
                drawn = self.scale.forward(self.scale.back(self._continuous(rows, working[rows, column], rng)))
            else:
                prior = self.own.law.log_density(self.own.link[rows, None], self.support[None], rows)
                drawn = self._pick(np.broadcast_to(self.support, prior.shape), prior, rows, self.later, rng)[0]
            for each in self.later:
                if inside := int(np.searchsorted(rows, each.rows)):
                    each.move(column, rows[:inside], drawn[:inside])
            working[rows, column] = drawn

    def _continuous(self, rows: Ints, current: Floats, rng: Generator) -> Floats:
        """The regressions that are Gaussian and linear in the column combine with its own in closed form."""
        assert isinstance(self.own.law, Normal)
        precision = np.full(len(rows), 1 / self.own.law.variance)
        if self.heavy:
            precision = 2 / (self.own.law.variance + np.square(self.own.link[rows, 0] - current))
        pull = precision * (self.own.link[rows, 0] - current)
        curved = []
        for each in self.later:
            if (slope := each.slope(self.own.column)) is None:
                curved.append(each)
                continue
            assert isinstance(each.law, Normal)
            inside = rows[: np.searchsorted(rows, each.rows)]
            precision[: len(inside)] += slope**2 / each.law.variance
            pull[: len(inside)] += slope / each.law.variance * (each.values(each.column)[inside] - each.link[inside, 0])
        mean = (current + pull / precision)[:, None]
        spread = precision[:, None] ** -0.5
        if not curved:
            return mean[:, 0] + spread[:, 0] * rng.standard_normal(len(rows))

        def among(lattice: Floats) -> tuple[Floats, float]:
            return self._pick(lattice, -np.square((lattice - mean) / spread) / 2, rows, curved, rng)

        # A Gibbs step on a lattice through the current value keeps the law, and a random step reaches all values.
        step = spread * _SPAN / _POINTS * rng.uniform(0.8, 1.2, spread.shape)
        # Most lattices are centred. The others lie anywhere around the current value, and so can follow a far one.
        place = np.round((current[:, None] - mean) / step + (_POINTS - 1) / 2)
        free = (place < 0) | (place >= _POINTS) | (rng.random(place.shape) < _FREE_SHARE)
        place = np.where(free, rng.integers(_POINTS, size=place.shape), place)
        drawn, peak = among(current[:, None] + step * (np.arange(_POINTS) - place))
        while peak > _PEAKED and (step := step / (_FINE_POINTS / 2)).max() > 1e-3 * spread.max():
            places = np.arange(_FINE_POINTS) - rng.integers(_FINE_POINTS, size=step.shape)
            drawn, peak = among(drawn[:, None] + step * places)
        return drawn

    def _pick(
        self, candidates: Floats, prior: Floats, rows: Ints, later: Sequence[Regression], rng: Generator
    ) -> tuple[Floats, float]:
        """One of each row's `candidates` (r, K) by its posterior, and the mean chance of the likeliest one."""
        for each in later:
            if inside := int(np.searchsorted(rows, each.rows)):
                prior[:inside] += each.log_likelihood(self.own.column, rows[:inside], candidates[:inside])
        totals = np.exp(prior - prior.max(axis=1, keepdims=True)).cumsum(axis=1)
        chosen = (totals < totals[:, -1:] * rng.random((len(rows), 1))).sum(axis=1)
        return candidates[np.arange(len(rows)), chosen], float(np.mean(1 / totals[:, -1]))

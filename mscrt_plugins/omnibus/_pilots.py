"""What spare copies tell of the target: its units, the part that all share, and how the rest varies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import frozen
from numpy.random import Generator
from numpy.typing import NDArray

from mscrt_core import Column, Context, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, Ints
from mscrt_plugins._fitting.fit import Fit

# The error of the pilots' mean moves the p-value from seed to seed, so small problems get many.
_FEWEST, _MOST = 48, 256
_CELLS = 2**18
# The copies share nothing if their mean varies by less than this multiple of what its own error would.
_MERE_NOISE = 1.5
# A target is wide if it has fewer rows than this for each feature, and more features than a joint curve takes.
_ROWS_PER_FEATURE, _NEVER_WIDE = 3, 12


@frozen(eq=False)
class Encoding:
    """Turns candidates into w linear features: a standard score, or a categorical column's indicators.

    Features that no copy changes are left out, as they hold no evidence.
    """

    columns: tuple[Column, ...]
    moving: Ints
    centre: Floats
    scale: Floats

    @property
    def owners(self) -> Ints:
        """The position in the target of each feature's column."""
        return _owners(self.columns)[self.moving]

    @property
    def kinds(self) -> NDArray[np.str_]:
        return np.array([self.columns[owner].kind for owner in self.owners])

    @property
    def continuous(self) -> NDArray[np.bool_]:
        return self.kinds == "continuous"

    def __call__(self, candidates: Floats) -> Floats:
        """Map (batch, n, t) to (batch, w, n)."""
        features = np.ascontiguousarray(one_hot(candidates, self.columns).mT[:, self.moving])
        features -= self.centre[:, None]
        features /= self.scale[:, None]
        return features


@frozen(eq=False)
class Pilots:
    """The features' `mean` (w, n) over the copies, and the `covariance` (w, w) within a row around it.

    `shared` is what the fit leaves of the mean, or None if that is no more than the mean's own error.
    """

    encoding: Encoding
    mean: Floats
    covariance: Floats
    shared: Floats | None

    @property
    def wide(self) -> bool:
        """Whether the rows are too few to show a joint curve, or any one among all products."""
        width, rows = self.mean.shape
        return width > max(rows / _ROWS_PER_FEATURE, _NEVER_WIDE)


class Candidates(NamedTuple):
    """Their `features` (batch, w, n), and what the fit leaves of the part that copies redraw."""

    features: Floats
    redrawn: Floats


def summarize_pilots(context: Context, fit: Fit, rng: Generator) -> Pilots:
    columns, rows = context.layout.target, context.layout.rows
    owners = _owners(columns)
    count = int(np.clip(_CELLS // (rows * len(owners)), _FEWEST, _MOST))
    # Sums around one copy stay accurate where the copies barely move, and whatever the offset.
    anchor = one_hot(context.pilots(1, rng)[0], columns).T
    shift, products = np.zeros(anchor.shape), np.zeros((len(owners), len(owners)))
    for size in _chunks(count - 1, anchor.size):
        moves = one_hot(context.pilots(size, rng), columns).mT - anchor
        shift += moves.sum(axis=0) / count
        products += np.tensordot(moves, moves, axes=([0, 2], [0, 2])) / count
    covariance = (products - shift @ shift.T) / rows
    centre = anchor.mean(axis=1) + shift.mean(axis=1)
    mean = anchor - centre[:, None] + shift
    within = np.diagonal(covariance)
    # A column's indicators share one scale, so that a rare level does not weigh as much as a common one.
    variance = np.bincount(owners, within + mean.var(axis=1))[owners]
    moving = np.flatnonzero(within > COLLINEAR**2 * variance + (8 * np.finfo(float).eps * centre) ** 2)
    scale = np.sqrt(variance[moving])
    encoding = Encoding(columns, moving, centre[moving], scale)
    covariance = covariance[np.ix_(moving, moving)] / np.outer(scale, scale)
    mean = mean[moving] / scale[:, None]
    redrawn = fit.adjust(-shift[moving] / scale[:, None])
    if count * np.square(fit.adjust(mean)).sum() < _MERE_NOISE * np.square(redrawn).sum():
        return Pilots(encoding, mean, covariance, None)
    return Pilots(encoding, mean, covariance, fit.adjust(mean))


def _owners(columns: tuple[Column, ...]) -> Ints:
    return np.repeat(np.arange(len(columns)), [column.width for column in columns])


def _chunks(count: int, cells: int) -> Iterator[int]:
    step = max(1, _CELLS // cells, min(8, 8 * _CELLS // cells))
    return (min(step, count - start) for start in range(0, count, step))

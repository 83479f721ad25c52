"""What spare copies tell of the target: its units, the part that all share, and how the rest varies."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from attrs import frozen
from numpy.random import Generator
from numpy.typing import NDArray

from mscrt_core import Column, Context, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, Ints
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.flips import Flips, nearly_normal

# The error of the pilots' mean moves the p-value from seed to seed, so small problems get many.
_FEWEST = 48
_MOST = 256
_CELLS = 2**18
# A large sample takes so many pilots, whose mean is then shrunk, and keeps so many to centre its curves on.
_LARGE_SAMPLE = 16
_EXAMPLES = 8
# The copies share nothing if their mean varies by less than this multiple of what its own error would.
_MERE_NOISE = 1.5
# A target is wide if it has fewer rows than this for each feature, and more features than a joint curve takes.
_ROWS_PER_FEATURE = 3
_NEVER_WIDE = 12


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

    `shared` is what the fit leaves of the mean, or None if that is no more than the mean's own error. The redrawn
    part of a candidate is what the fit leaves of its features less `offset`. Where the scores are drawn from their
    large-sample law, the features (count, w, n) of some copies are kept as `examples`.
    """

    encoding: Encoding
    mean: Floats
    covariance: Floats
    shared: Floats | None
    offset: Floats | float = 0.0
    examples: Floats | None = None

    def centre_of(self, shapes: Callable[[Floats], Floats]) -> Floats | float:
        """The mean of the `examples`' shapes. Whole copies need none, as they have the same mean as the data."""
        if self.examples is None:
            return 0.0
        return sum(shapes(each[None]) for each in self.examples) / len(self.examples)

    @property
    def wide(self) -> bool:
        """Whether the rows are too few to show a joint curve, or any one among all products."""
        width, rows = self.mean.shape
        return width > max(rows / _ROWS_PER_FEATURE, _NEVER_WIDE)


class Candidates(NamedTuple):
    """Their `features` (batch, w, n), and what the fit leaves of the part that copies redraw.

    With `flips` there is one candidate, and the draws of its scores stand for the copies.
    """

    features: Floats
    redrawn: Floats
    flips: Flips | None = None


def summarize_pilots(context: Context, fit: Fit, rng: Generator, *, large: bool) -> Pilots:
    """If the sample is `large`, they are for the scores' large-sample law, unless that would be far from normal."""
    columns = context.layout.target
    rows = context.layout.rows
    owners = _owners(columns)
    count = _LARGE_SAMPLE if large else int(np.clip(_CELLS // (rows * len(owners)), _FEWEST, _MOST))
    kept: list[Floats] = []
    # Sums around one copy stay accurate where the copies barely move, and whatever the offset.
    anchor = one_hot(context.pilots(1, rng)[0], columns).T
    shift = np.zeros(anchor.shape)
    products = np.zeros((len(owners), len(owners)))
    for size in _chunks(count - 1, anchor.size):
        drawn = context.pilots(size, rng)
        kept += list(drawn[: large * (_EXAMPLES - len(kept))])
        moves = one_hot(drawn, columns).mT - anchor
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
    shared = fit.adjust(mean)
    # The squares of the mean, in units of those of its own error.
    excess = count * np.square(shared).sum() / max(np.square(redrawn).sum(), 1e-300)
    if large and len(moving):
        examples = encoding(np.array(kept))
        if not nearly_normal(fit, (each - mean for each in examples)):
            return summarize_pilots(context, fit, rng, large=False)
        return Pilots(encoding, mean, covariance, None, mean * (1 - 1 / max(excess, 1)), examples)
    if excess < _MERE_NOISE:
        return Pilots(encoding, mean, covariance, None)
    return Pilots(encoding, mean, covariance, shared, mean)


def _owners(columns: tuple[Column, ...]) -> Ints:
    return np.repeat(np.arange(len(columns)), [column.width for column in columns])


def _chunks(count: int, cells: int) -> Iterator[int]:
    step = max(1, _CELLS // cells, min(8, 8 * _CELLS // cells))
    return (min(step, count - start) for start in range(0, count, step))

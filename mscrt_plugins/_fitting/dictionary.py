"""The functions of the given columns among which the search chooses.

Nothing here depends on a column's units or sign, nor on a column that is a combination of earlier ones.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray

from mscrt_core import Columns
from mscrt_core.arrays import Floats, Ints, independent_columns, span
from mscrt_plugins._fitting.keeping import kept_property, kept_with_argument
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.scaling import fences, standardized

# The scan sorts each column's rows into so many bins of equal count, whose numbers fit in a byte.
BINS = 256
# The scan takes the rows in runs of so many numbers, which bounds its memory.
_CELLS_AT_ONCE = 2**17
# Values that agree to so many decimals of a standard deviation are equal but for rounding.
_DECIMALS = 7
# Only a column with a standard score this large is searched for outliers.
_FAR = 4.0
_WILD_RUNS = 5
# All products are offered as one set if they leave so many rows, and are within these bounds on the time.
_ROWS_KEPT = 50
_MOST_PRODUCTS = 300
_PRODUCT_CELLS = 2**20


@frozen(eq=False, slots=False)
class Dictionary:
    """`factors` (n, m) are the standardized columns and indicators, of which `owners` (m,) are the given columns.

    An outlier would squeeze the rest of its column into one point. So in `factors` it has been pulled in to the
    other values, and `wild` (n, w) holds such columns as they were, with indicators of those rows. `outlier_terms` are
    both forms of those columns, and so hold the linear terms that the given columns' own span lacks. `last_fit`
    serves `fit_target`.
    """

    factors: Floats
    owners: Ints
    wild: Floats
    outlier_terms: Floats
    last_fit: list[Any] = field(factory=list, init=False)

    @staticmethod
    @kept_with_argument
    def of(given: Columns) -> "Dictionary":
        return _build(given)

    @property
    def rows(self) -> int:
        return len(self.factors)

    def take(self, rows: Ints | slice) -> "Dictionary":
        if isinstance(rows, slice):
            return self
        return Dictionary(np.asfortranarray(self.factors[rows]), self.owners, self.wild[rows], self.outlier_terms[rows])

    def products(self, rows: Ints | slice = slice(None)) -> Floats:
        """All squares, and all products of two columns."""
        first, second = np.nonzero((self.owners[:, None] < self.owners) | np.diag(self.distinct > 2))
        factors = self.factors[rows]
        return factors[:, first] * factors[:, second]

    @kept_property
    def linear(self) -> Floats:
        return np.hstack([self.factors, self.wild]) if self.wild.size else self.factors

    @kept_property
    def design(self) -> Floats:
        """The intercept and the linear terms, made orthogonal with a mean square of 1."""
        return np.asfortranarray(span(self.linear) * np.sqrt(self.rows))

    @kept_property
    def curves(self) -> list["Curve"]:
        """Of each factor, with its long tail pointing up, and ties made exact."""
        return [Curve(oriented(each)) for each in self.factors.T]

    @kept_property
    def distinct(self) -> Ints:
        """The number of values of each factor."""
        return np.array([len(each.distinct) for each in self.curves], dtype=np.intp)

    @kept_property
    def many_valued(self) -> Ints:
        """The factors that take more than two values."""
        return np.flatnonzero(self.distinct > 2)

    @kept_property
    def bins(self) -> NDArray[np.uint8]:
        """(n, m): each row's bin 0, 1, ... in each factor, as its curve orders them. Equal values share one."""
        bins = np.empty(self.factors.shape[::-1], dtype=np.uint8)
        for own, curve in zip(bins, self.curves, strict=True):
            coarse = (np.cumsum(curve.counts) - curve.counts) * BINS // self.rows
            own[:] = np.append(0, np.cumsum(np.diff(coarse) > 0))[curve.level] if len(coarse) > BINS else curve.level
        return np.ascontiguousarray(bins.T)

    @kept_property
    def bin_counts(self) -> Ints:
        """(m,): the number of each factor's bins."""
        return self.bins.max(axis=0).astype(np.intp) + 1

    @kept_property
    def values(self) -> Floats:
        """(m, n): those of the `curves`, which then share this memory."""
        values = np.array([each.values for each in self.curves])
        for curve, own in zip(self.curves, values, strict=True):
            curve.values = own
        return values

    @kept_property
    def counts(self) -> Floats:
        """(many_valued, bins): the rows in each bin."""
        width = int(self.bin_counts.max(initial=1))
        counts = [np.bincount(self.bins[:, factor], minlength=width) for factor in self.many_valued]
        return np.reshape(counts, (-1, width)).astype(float)

    @kept_property
    def quadratic(self) -> Floats:
        """An orthonormal basis (n, d) of what all squares and products add to the linear terms, if the rows allow."""
        most = min(self.rows - _ROWS_KEPT - self.design.shape[1], _MOST_PRODUCTS, _PRODUCT_CELLS // self.rows)
        if len(set(self.owners.tolist())) < 2 or len(self.owners) > most or self.products(slice(1)).size > most:
            return self.factors[:, :0]
        linear = LeastSquares.of(self.design[:, :1]).along(self.design[:, 1:] / np.sqrt(self.rows))
        return linear.beyond(self.products())

    def runs(self, width: int) -> Iterator[slice]:
        step = max(256, _CELLS_AT_ONCE // max(width, 1))
        return (slice(start, start + step) for start in range(0, self.rows, step))

    def bin_sums(self, scores: Floats, modifiers: Ints) -> tuple[Floats, Floats]:
        """The sums (many_valued, bins, q, k) in each bin of `scores` (n, k) times each of q multipliers.

        Those are 1, the factors at `modifiers`, and their sizes. Also return the sums of squares
        (many_valued, bins, q), averaged over the k.
        """
        from scipy.sparse import csc_array

        columns, width = self.counts.shape
        multipliers = 1 + 2 * len(modifiers)
        outputs = scores.shape[1]
        sums = np.zeros((columns * width, multipliers * (outputs + 1)))
        for run in self.runs(columns + sums.shape[1]):
            own = self.factors[run].T[modifiers]
            weights = np.vstack([np.ones(own.shape[1]), own, size_of(own)])
            squares = np.square(weights) * np.square(scores[run].T).mean(axis=0)
            products = np.vstack([*(weights * each for each in scores[run].T), squares]).T
            cells = (self.bins[run, self.many_valued] + width * np.arange(columns, dtype=np.int32)).ravel()
            starts = columns * np.arange(len(products) + 1, dtype=np.int32)
            sums += csc_array((np.ones(len(cells)), cells, starts), shape=(len(sums), len(products))) @ products
        parts = sums.reshape(columns, width, outputs + 1, multipliers)
        return parts[:, :, :-1].swapaxes(2, 3), parts[:, :, -1]

    def cosine_scores(self, sums: Floats, squares: Floats) -> Floats:
        """Map `bin_sums` to squared z-scores (many_valued, frequencies, q) on orthonormal cosines of the bins."""
        from scipy.fft import dct

        counts = np.maximum(self.counts, 1)[:, :, None]
        filled = np.count_nonzero(self.counts, axis=1)
        variances = (squares / counts).sum(axis=1, keepdims=True) / filled[:, None, None]
        scaled = sums / np.sqrt(counts)[..., None]
        for count in np.unique(filled):
            scaled[filled == count, :count] = dct(scaled[filled == count, :count], axis=1, norm="ortho")
        return np.einsum("jfqk,jfqk->jfq", scaled, scaled) / variances.clip(1e-300)

    def product_scores(self, scores: Floats, factors: Ints) -> Floats:
        """(m, m), upper triangle: Σ_k (Σ_i z_ia z_ib s_ik)² / Σ_i (z_ia z_ib - mean)², for `scores` s (n, k)."""
        sums = np.zeros((2 + scores.shape[1], len(factors), len(factors)))
        for run in self.runs(len(factors)):
            own = self.factors[run, factors]
            squares = np.square(own)
            sums += [own.T @ own, squares.T @ squares, *((own.T * each) @ own for each in scores[run].T)]
        spread = sums[1] - sums[0] ** 2 / self.rows
        owners = self.owners[factors]
        useful = (owners[:, None] < owners) | np.diag(np.isin(factors, self.many_valued))
        return np.square(sums[2:]).sum(axis=0) / np.where(useful & (spread > 1e-9 * self.rows), spread, np.inf)

    def surface_scores(self, scores: Floats, columns: Ints, count: int) -> Floats:
        """(m, m, count, count): the same, of a cosine in one of the `columns` times one in a later column."""
        filled = np.count_nonzero(self.counts[columns], axis=1)[:, None, None]
        order = np.arange(1, count + 1)
        cosines = (np.cos(np.pi * order * (np.arange(BINS)[:, None] + 0.5) / filled) * (order < filled)).astype("f4")
        sums = np.zeros((1 + scores.shape[1], len(columns) * count, len(columns) * count))
        for run in self.runs(sums.shape[1]):
            own = cosines[np.arange(len(columns)), self.bins[run, self.many_valued[columns]]].reshape(-1, sums.shape[1])
            squares = np.square(own)
            sums += [squares.T @ squares, *((own.T * each) @ own for each in scores[run].T.astype("f4"))]
        explained = np.square(sums[1:]).sum(axis=0) / np.where(sums[0] > 1e-6, sums[0], np.inf)
        pairs = explained.reshape(len(columns), count, len(columns), count).swapaxes(1, 2)
        return pairs * (columns[:, None] < columns)[:, :, None, None]

    def triple_scores(self, scores: Floats, factors: Ints) -> Floats:
        """(m, m, m), for a < b < c: Σ_k (Σ_i z_ia z_ib z_ic s_ik)² / Σ_i (z_ia z_ib z_ic)², for `scores` s (n, k)."""
        first, second = np.triu_indices(len(factors), 1)
        sums = np.zeros((1 + scores.shape[1], len(first), len(factors)))
        for run in self.runs(len(first)):
            own = np.ascontiguousarray(self.factors[run, factors].T)
            pairs = own[first] * own[second]
            sums += [np.square(pairs) @ np.square(own).T, *(pairs @ (own * each).T for each in scores[run].T)]
        owners = self.owners[factors]
        useful = (owners[first] < owners[second])[:, None] & (owners[second, None] < owners) & (sums[0] > 1e-9)
        explained = np.zeros((len(factors),) * 3)
        explained[first, second] = np.square(sums[1:]).sum(axis=0) / np.where(useful, sums[0], np.inf)
        return explained


def _build(given: Columns) -> Dictionary:
    matrix = given.matrix
    owners = np.repeat(np.arange(len(given)), [column.width for column in given])
    wild = [matrix[:, :0]]
    pulled_in = []
    for factor in np.flatnonzero(
        np.maximum(matrix.max(axis=0), -matrix.min(axis=0)) > min(_FAR, np.sqrt(given.rows) / 2)
    ):
        if given[owners[factor]].width == 1 and (outside := _wild_rows(given.matrix[:, factor])).any():
            values = given.take([owners[factor]]).values[:, 0]
            matrix = matrix.copy() if matrix is given.matrix else matrix
            matrix[:, factor] = standardized(values.clip(values[~outside].min(), values[~outside].max()))
            pulled_in.append(factor)
            wild.append(standardized(np.column_stack([values, _indicators(values, outside)])))
    kept = matrix.any(axis=0)
    if matrix.shape[1] < given.rows:
        kept &= np.isin(owners, owners[independent_columns(matrix)])
    outlier_terms = np.hstack([matrix[:, pulled_in], *wild])
    return Dictionary(matrix if kept.all() else matrix[:, kept], owners[kept], np.hstack(wild), outlier_terms)


def _indicators(values: Floats, outside: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """(n, k): one for each of the outliers, which may be of any sizes, or for each of a few runs of them."""
    runs = np.array_split(np.unique(values[outside]), _WILD_RUNS)
    return np.column_stack([np.isin(values, run) for run in runs if run.size])


def _wild_rows(values: Floats) -> NDArray[np.bool_]:
    low, high = fences(values)
    return (values < low) | (values > high)


def oriented(scores: Floats) -> Floats:
    return (-scores if scores @ np.square(scores) < -1e-6 else scores).round(_DECIMALS)


def size_of(scores: Floats) -> Floats:
    """The absolute value of standard scores, less its mean under a normal law."""
    return np.abs(scores) - np.sqrt(2 / np.pi)


class Curve:
    """Splines in one column of standard scores (n,)."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.distinct, self.level, self.counts = np.unique(values, return_inverse=True, return_counts=True)

    def spline(self, pieces: int, rows: Ints | slice = slice(None)) -> Floats:
        """(m, pieces + 3): cubic B-splines in the `rows`, which span the constant. 0 pieces give a quadratic.

        A column with no more values than that gets an indicator of each.
        """
        from scipy.interpolate import BSpline

        distinct = self.distinct
        level = self.level[rows]
        if len(distinct) <= pieces + 3:
            return np.eye(len(distinct)).take(level, axis=1).T
        values = distinct if len(distinct) < len(level) else self.values[rows]
        if pieces <= 1:
            terms = np.cumprod([np.ones(len(values)), *[values] * (pieces + 2)], axis=0)
        else:
            knots = np.interp(np.arange(-3, pieces + 4) / pieces, self._places, distinct)
            terms = BSpline.design_matrix(values, knots, 3, extrapolate=True).toarray(order="F").T
        return terms.take(level, axis=1).T if values is distinct else terms.T

    @kept_property
    def _places(self) -> Floats:
        """Knots at quantiles leave the tails too coarse, and an even grid a skewed bulk, so take the mean."""
        distinct = self.distinct
        return ((distinct - distinct[0]) / np.ptp(distinct) + np.linspace(0, 1, len(distinct))) / 2

"""The functions of the given columns from which the response is fitted: linear, curved and products."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_plugins.omnibus._regression import Terms, select_forward

LINEAR, SQUARE, WAVE, PRODUCT, LINK, DETAIL = range(6)
# How many terms of each kind are expected to matter. Details are the curves of a column that clearly bends.
_EXPECTED = np.array([20.0, 3, 3, 4, 1, np.inf])
# A column clearly bends if chance would make any column seem to so rarely. At most so many get all their curves.
_BENT_LEVEL, _MOST_BENT = 0.01, 8
# Cosines of a column's rank, as many as the curved alternatives have degrees; and those of the fit itself.
_WAVES, _LINK_SHAPES = 7, 4
# The second round finds the terms that the first one's strongest had masked.
_ROUNDS, _PER_ROUND = 2, 40
# These bound the time of the search for products, which is quadratic in the columns, and its memory.
_MAX_FACTORS, _ROWS_AT_ONCE, _CELLS_AT_ONCE = 300, 4096, 2**17
# What the earlier shapes leave of one that a column has too few values for is shorter than this.
_NO_SHAPE = 1e-3


def find_terms(linear: Floats, response: Floats, unseen: float) -> Terms:
    """Take all of `linear` (n, s), and the curves and products that best fit what is left of `response`.

    The columns of `linear` have unit length, and were picked from `unseen` times as many.
    """
    rows, width = linear.shape
    searched = np.array([1, 1, _WAVES, max(width - 1, 0), 0, 0]) * width * unseen
    searched[LINK] = _ROUNDS * _LINK_SHAPES
    terms = Terms(linear, np.full(width, LINEAR), searched, _EXPECTED)
    curves_taken = np.zeros((width, 1 + _WAVES), dtype=bool)
    factors = linear
    if width > _MAX_FACTORS:
        factors = linear[:, strongest(np.square(response.T @ linear).sum(axis=0), _MAX_FACTORS)]
    products_taken = np.array([np.tri(factors.shape[1], dtype=bool)] * 2)
    for _ in range(_ROUNDS if width else 0):
        residual = select_forward(terms, response, np.ones((rows, 1)))[1]
        scores = _curve_scores(linear, residual)
        bent = _bent(scores, residual, width * unseen)
        found = [
            (DETAIL, _chosen_curves(linear, *_take(scores * bent, curves_taken, scores.size))),
            *_best_curves(linear, scores, curves_taken),
            (PRODUCT, _products(factors, residual, products_taken)),
            (LINK, _link(response - residual)),
        ]
        kinds = np.concatenate([terms.kinds, *(np.full(new.shape[1], kind) for kind, new in found)])
        searched = np.append(searched[:DETAIL], np.sum(kinds == DETAIL))
        terms = Terms(np.hstack([terms.values, *(new for _, new in found)]), kinds, searched, _EXPECTED)
    return terms


def _bent(scores: Floats, residual: Floats, searched: float) -> NDArray[np.bool_]:
    """Mark (s, 1) the columns whose curves together explain far more of `residual` than chance would."""
    from scipy.special import chdtri

    totals = scores.sum(axis=1)
    chance = chdtri(scores.shape[1] * residual.shape[1], _BENT_LEVEL / searched) * np.square(residual).mean()
    return ((totals > chance) & np.isin(np.arange(len(totals)), strongest(totals, _MOST_BENT)))[:, None]


def _best_curves(linear: Floats, scores: Floats, taken: NDArray[np.bool_]) -> list[tuple[int, Floats]]:
    # Smooth shapes are the likelier ones.
    column, shape = _take(scores / np.sqrt(np.arange(1, 2 + _WAVES)), taken, _PER_ROUND)
    curves = _chosen_curves(linear, column, shape)
    return [(SQUARE, curves[:, shape == 0]), (WAVE, curves[:, shape > 0])]


def _chosen_curves(linear: Floats, column: Ints, shape: Ints) -> Floats:
    curves = np.empty((len(linear), len(column)))
    for part in column_parts(len(column), len(linear)):
        curves[:, part] = _curves(linear[:, column[part]])[np.arange(len(part)), shape[part]].T
    return curves


def _link(fitted: Floats) -> Floats:
    """Curves of the fit so far: a function of one index would otherwise need products of every order."""
    if fitted.shape[1] > 1 or np.linalg.norm(fitted) < 1e-6:
        return fitted[:, :0]
    shapes = _curves(unit_length(fitted))[0, :_LINK_SHAPES]
    return shapes[shapes.any(axis=1)].T


def _products(factors: Floats, residual: Floats, taken: NDArray[np.bool_]) -> Floats:
    """The best products not yet `taken` (2, s, s): of two columns as they are, or of both bounded."""
    root = np.sqrt(len(factors))
    forms: list[Callable[[Floats], Floats]] = [lambda values: root * values, lambda values: np.tanh(root * values)]
    scores = np.zeros(taken.shape)
    # Bounding a column of two values only rescales it.
    for k, form in enumerate(forms[: 1 if _two_valued(factors).all() else 2]):
        scores[k] = _product_scores(factors, form, residual)
    chosen = zip(*_take(scores, taken, _PER_ROUND), strict=True)
    products = [forms[form](factors[:, pair]).prod(axis=1) for form, *pair in chosen]
    return unit_length(np.reshape(products, (-1, len(factors))).T)


def strongest(scores: Floats, count: int) -> Ints:
    """Positions of the `count` largest scores, in order of position. Rounding does not decide ties."""
    relative = scores / scores.max(initial=1e-300)
    return np.sort(np.argsort(-relative.round(6), kind="stable")[:count])


def _take(scores: Floats, taken: NDArray[np.bool_], count: int) -> tuple[Ints, ...]:
    open_ = np.flatnonzero(~taken & (scores > 0))
    best = np.unravel_index(open_[strongest(scores.flat[open_], count)], scores.shape)
    taken[best] = True
    return best


def column_parts(count: int, rows: int) -> list[Ints]:
    """Split `count` columns into runs that are small in memory."""
    step = max(1, _CELLS_AT_ONCE // rows)
    return [np.arange(start, min(start + step, count)) for start in range(0, count, step)]


def _curves(linear: Floats) -> Floats:
    """Map (n, s) to (s, 1 + _WAVES, n): the square, then cosines of the rank, each less the earlier ones.

    The square follows a trend into the tails, and the cosines bend where the rows are, however skewed. Shapes
    that a column has too few values for are 0.
    """
    from scipy.stats import rankdata

    shapes = np.empty((linear.shape[1], 2 + _WAVES, len(linear)))
    shapes[:, 0], shapes[:, 1] = linear.T, linear.T**2
    # Equal values may differ in their last bits by now, and must still share a rank.
    angle = np.pi * (rankdata(shapes[:, 0].round(12), axis=1) - 0.5) / len(linear)
    shapes[:, 2] = np.cos(angle)
    for k in range(3, 2 + _WAVES):
        shapes[:, k] = 2 * shapes[:, 2] * shapes[:, k - 1] - (shapes[:, k - 2] if k > 3 else 1)
    shapes[:, 1] *= np.sqrt(len(linear))
    shapes[:, 2:] /= np.sqrt(len(linear))
    shapes -= shapes.mean(axis=2, keepdims=True)
    for k in range(1, 2 + _WAVES):
        new, earlier = shapes[:, k : k + 1], shapes[:, :k]
        new -= (new @ earlier.mT) @ earlier
        length = np.sqrt(np.vecdot(new, new))[..., None]
        new /= np.where(length > _NO_SHAPE, length, np.inf)
    return shapes[:, 1:]


def _curve_scores(linear: Floats, residual: Floats) -> Floats:
    scores, bendable = np.zeros((linear.shape[1], 1 + _WAVES)), np.flatnonzero(~_two_valued(linear))
    for part in column_parts(len(bendable), len(linear)):
        scores[bendable[part]] = np.square(_curves(linear[:, bendable[part]]) @ residual).sum(axis=2)
    return scores


def _two_valued(columns: Floats) -> NDArray[np.bool_]:
    return ((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)


def _product_scores(factors: Floats, form: Callable[[Floats], Floats], residual: Floats) -> Floats:
    rows, width = factors.shape
    sums = np.zeros((2 + residual.shape[1], width, width))
    for start in range(0, rows, _ROWS_AT_ONCE):
        part, errors = form(factors[start : start + _ROWS_AT_ONCE]), residual[start : start + _ROWS_AT_ONCE]
        squares = part**2
        sums += [part.T @ part, squares.T @ squares, *((part.T * error) @ part for error in errors.T)]
    spread = sums[1] - sums[0] ** 2 / rows
    return np.square(sums[2:]).sum(axis=0) / np.where(spread > 1e-9 * rows, spread, np.inf)

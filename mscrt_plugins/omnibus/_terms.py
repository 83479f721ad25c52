"""The functions of the given columns from which the response is fitted: linear, curved and products."""

import numpy as np
from attrs import evolve
from numpy.typing import NDArray

from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_plugins.omnibus._regression import Terms, select_forward

LINEAR, SQUARE, WAVE, PRODUCT, LINK = range(5)
_EXPECTED = np.array([20.0, 3, 3, 4, 1])
_WAVES = 7
_LINK_SHAPES = 4
_ROUNDS = 2
_PER_ROUND = 40
_MAX_FACTORS = 300


def find_terms(linear: Floats, response: Floats, unseen: float) -> Terms:
    """Take all of `linear` (n, s), and the curves and products that best fit what is left of `response`.

    The columns of `linear` have unit length, and were picked from `unseen` times as many.
    """
    rows, width = linear.shape
    searched = np.append(np.array([1, 1, _WAVES, max(width - 1, 0)]) * width * unseen, _ROUNDS * _LINK_SHAPES)
    terms = Terms(linear, np.full(width, LINEAR), searched, _EXPECTED)
    curves_taken = np.zeros((width, 1 + _WAVES), dtype=bool)
    factors = linear[:, strongest(np.square(response.T @ linear).sum(axis=0), _MAX_FACTORS)]
    products_taken = np.array([np.tri(factors.shape[1], dtype=bool)] * 2)
    for _ in range(_ROUNDS if width else 0):
        residual = select_forward(terms, response, np.ones(rows))[1]
        column, shape = _take(_curve_scores(linear, residual), curves_taken)
        curves = [
            _curves(linear[:, column[part]])[np.arange(len(part)), shape[part]].T for part in _parts(len(column), rows)
        ]
        products, link = _products(factors, residual, products_taken), _link(response - residual)
        kinds = [terms.kinds, np.where(shape, WAVE, SQUARE), [PRODUCT] * products.shape[1], [LINK] * link.shape[1]]
        values = np.hstack([terms.values, *curves, products, link])
        terms = evolve(terms, values=values, kinds=np.concatenate(kinds).astype(np.intp))
    return terms


def _link(fitted: Floats) -> Floats:
    """Curves of the fit so far: a function of one index would otherwise need products of every order."""
    if fitted.shape[1] > 1 or np.linalg.norm(fitted) < 1e-6:
        return fitted[:, :0]
    shapes = _curves(unit_length(fitted))[0, :_LINK_SHAPES]
    return shapes[shapes.any(axis=1)].T


def _products(factors: Floats, residual: Floats, taken: NDArray[np.bool_]) -> Floats:
    """The best products not yet `taken` (2, s, s): of two columns as they are, or of both bounded."""
    versions = factors, np.tanh(np.sqrt(len(factors)) * factors)
    scores = np.array([_product_scores(version, residual) for version in versions])
    products = [versions[v][:, i] * versions[v][:, j] for v, i, j in zip(*_take(scores, taken), strict=True)]
    return unit_length(np.reshape(products, (-1, len(factors))).T)


def strongest(scores: Floats, count: int) -> Ints:
    """Positions of the `count` largest scores, in order of position. Rounding does not decide ties."""
    relative = scores / scores.max(initial=1e-300)
    return np.sort(np.argsort(-relative.round(6), kind="stable")[:count])


def _take(scores: Floats, taken: NDArray[np.bool_]) -> tuple[Ints, ...]:
    open_ = np.flatnonzero(~taken & (scores > 0))
    best = np.unravel_index(open_[strongest(scores.flat[open_], _PER_ROUND)], scores.shape)
    taken[best] = True
    return best


def _parts(count: int, rows: int) -> list[Ints]:
    step = max(1, 2**17 // rows)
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
        new /= np.where(length > 1e-3, length, np.inf)
    return shapes[:, 1:]


def _curve_scores(linear: Floats, residual: Floats) -> Floats:
    parts = _parts(linear.shape[1], len(linear))
    scores = np.vstack([np.square(_curves(linear[:, part]) @ residual).sum(axis=2) for part in parts])
    # Smooth shapes are the likelier ones.
    return scores / np.sqrt(np.arange(1, 2 + _WAVES))


def _product_scores(factors: Floats, residual: Floats) -> Floats:
    rows, squares = len(factors), factors**2
    spread = squares.T @ squares - (factors.T @ factors) ** 2 / rows
    signal = sum(((factors.T * column) @ factors) ** 2 for column in residual.T)
    return signal / np.where(spread > 1e-9 * squares.sum(axis=0).max() ** 2 / rows, spread, np.inf)

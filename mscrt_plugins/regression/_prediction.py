"""Predictions from the target and the given columns, each made without the row's own fold."""

import numpy as np
from attrs import frozen

from mscrt_core import Column, Columns, one_hot
from mscrt_core.arrays import Floats, Ints, span
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.terms import curved_terms

# Factors of a product are cut at this many standard deviations, so that one far row does not decide a fold's error.
_REACH = 4.0
# These bound the time and memory of the search among products.
_MOST_MODIFIERS = 24
_MOST_PRODUCTS = 2000
_MOST_CURVED = 100
_MOST_CELLS = 10_000_000
# The given columns are all fitted while each has so many rows. Past that, they are selected.
_ROWS_PER_COLUMN = 10
# Ridge penalties for each row, from next to none to all but total.
_PENALTIES = np.logspace(-4, 2, 13)


@frozen(eq=False)
class Features:
    """The target's standardized columns, and products of two factors: such columns, their squares, or modifiers."""

    columns: tuple[Column, ...]
    centre: Floats
    spread: Floats
    modifiers: Floats

    def linear(self, candidates: Floats) -> Floats:
        return (one_hot(candidates, self.columns) - self.centre) / self.spread

    def products(self, linear: Floats, pairs: Ints, rows: Ints) -> Floats:
        """From (..., m, w) in the m `rows` to (..., m, len(pairs))."""
        cut = np.clip(linear, -_REACH, _REACH)
        modifiers = np.broadcast_to(self.modifiers[rows], (*linear.shape[:-1], self.modifiers.shape[1]))
        factors = np.concatenate([cut, cut**2, modifiers], axis=-1)
        return factors[..., pairs[:, 0]] * factors[..., pairs[:, 1]]

    def pairs(self) -> Ints:
        """Squares, cubes, products within the target and products with modifiers, as far as there is room."""
        width = len(self.centre)
        (rows, modifiers) = self.modifiers.shape
        pairs = [(j, j + power * width) for power in (0, 1) for j in range(width)]
        room = min(_MOST_PRODUCTS, _MOST_CELLS // rows)
        if len(pairs) + width * (width - 1) // 2 <= room:
            pairs += [(j, k) for j in range(width) for k in range(j)]
        pairs += [(j, 2 * width + k) for k in range(modifiers) for j in range(width)]
        return np.array(pairs[:room], dtype=np.intp).reshape(-1, 2)


@frozen(eq=False)
class FoldFit:
    """For the held-out `rows`: the given columns' `offset`, and the coefficients of the target's features."""

    rows: Ints
    offset: Floats
    slopes: Floats
    pairs: Ints
    bends: Floats


@frozen(eq=False)
class Predictor:
    features: Features
    fits: tuple[FoldFit, ...]

    def __call__(self, candidates: Floats) -> Floats:
        predicted = np.empty(candidates.shape[:2])
        for fit in self.fits:
            linear = self.features.linear(candidates[:, fit.rows])
            predicted[:, fit.rows] = fit.offset + linear @ fit.slopes
            if len(fit.pairs):
                predicted[:, fit.rows] += self.features.products(linear, fit.pairs, fit.rows) @ fit.bends
        return predicted


def predictor(target: Columns, given: Columns, outcome: Floats, folds: Ints) -> Predictor:
    values = one_hot(target.values, target.columns)
    everyone = np.arange(len(outcome))
    modifiers = np.clip(given.matrix[:, :_MOST_MODIFIERS], -_REACH, _REACH)
    spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    features = Features(target.columns, values.mean(axis=0), spread, modifiers)
    linear = features.linear(target.values)
    pairs = features.pairs()
    dictionary = Dictionary.of(given)
    of_target = np.hstack([linear, features.products(linear, pairs, everyone)])
    width = linear.shape[1]
    own = of_target.shape[1]
    count = dictionary.linear.shape[1]
    curved = [each for _, each in curved_terms(given, min(_MOST_CURVED, _MOST_CELLS // len(outcome)), local=False)]
    terms = np.hstack([of_target, dictionary.linear, *curved])
    fits = []
    for fold in np.unique(folds):
        rows = np.flatnonzero(folds == fold)
        training = folds != fold
        held = np.arange(own, own + count * (_ROWS_PER_COLUMN * count <= len(outcome)))
        level, coefficients = _regress(terms[training], outcome[training], held, width)
        bent = np.flatnonzero(coefficients[width:own])
        # A spline can run wild beyond the rows that it was fitted to.
        offsets = level + terms[:, own:] @ coefficients[own:]
        offset = offsets[rows].clip(offsets[training].min(), offsets[training].max())
        fits.append(FoldFit(rows, offset, coefficients[:width], pairs[bent], coefficients[width + bent]))
    return Predictor(features, tuple(fits))


def _regress(terms: Floats, outcome: Floats, held: Ints, width: int) -> tuple[float, Floats]:
    """Fit the `held` and the clear terms freely, and shrink the rest of the first `width`, which may all matter."""
    from sklearn.linear_model import RidgeCV

    centre = terms.mean(axis=0)
    level = outcome.mean()
    terms = terms - centre
    outcome = outcome - level
    fit = LeastSquares.of(outcome[:, None]).adding(terms[:, held])
    free = np.concatenate([held, fit.select(terms, fit.bic(terms.shape[1]))[0]])
    coefficients = np.zeros(terms.shape[1])
    rest = np.setdiff1d(np.arange(width), free)
    if len(rest):
        basis = span(terms[:, free])
        both = np.column_stack([terms[:, rest], outcome])
        both -= basis @ (basis.T @ both)
        ridge = RidgeCV(alphas=len(outcome) * _PENALTIES, fit_intercept=False).fit(both[:, :-1], both[:, -1])
        coefficients[rest] = ridge.coef_
    coefficients[free] = np.linalg.lstsq(terms[:, free], outcome - terms @ coefficients, rcond=1e-6)[0]
    return float(level - centre @ coefficients), coefficients

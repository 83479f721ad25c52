"""What the given columns explain of the response, as a Gaussian process fitted without the target."""

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Columns, Response, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, span, unit_length
from mscrt_plugins.omnibus import _working
from mscrt_plugins.omnibus._regression import Fit, Terms, regress
from mscrt_plugins.omnibus._terms import find_terms, strongest

_MODIFIERS = 24


@frozen(eq=False)
class Nuisance:
    """The process, by its precision matrix W = diag(weights) - basis @ basis.T.

    `residual` (n, k) is W y, scaled so that y' W y is the identity: for a feature f of the target, f' W y
    then has variance f' W f / freedom under the null, whatever f is. `diagonal` is that of W. `modifiers`
    (m, n) are given columns that might change the target's effect, and `crowding` is the number of given
    columns for each row.
    """

    residual: Floats
    weights: Floats
    basis: Floats
    diagonal: Floats
    freedom: float
    modifiers: Floats
    crowding: float


@frozen
class NuisanceFit:
    """Fits columns that were screened from `unseen` times as many. Gives None if they determine y."""

    unseen: float

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Nuisance | None:
        # Gathered from a passing selection, so that the values are not kept for the rest of the test.
        linear = unit_length(one_hot(given.take(np.arange(len(given))).values, given.columns))
        linear = linear[:, linear.any(axis=0)]
        outcome = span(_first_outcome(response))[:, 1:]
        if not outcome.size:
            return None
        terms = find_terms(linear, outcome, self.unseen)
        modifiers = linear[:, strongest(np.square(outcome.T @ linear).sum(axis=0), _MODIFIERS)]
        crowding = linear.shape[1] * self.unseen / given.rows
        del linear
        weights = np.ones(given.rows)
        fit = regress(terms, outcome, weights)
        if np.linalg.norm(fit.residual) <= COLLINEAR:
            return None
        if outcome.shape[1] == 1:
            working, weights = _reweigh(response, outcome[:, 0], fit, terms)
            roots = np.sqrt(weights / weights.mean())
            outcome, weights = unit_length(working[:, None]) * roots[:, None], roots**2
            del fit
            np.multiply(terms.values, roots[:, None], out=terms.values)
            fit = regress(terms, outcome, roots)
        del terms
        return _describe(fit, outcome, weights, np.tanh(0.6 * np.sqrt(given.rows) * modifiers.T), crowding)


def _first_outcome(response: Response) -> Floats:
    if response.kind == "count":
        return np.log1p(response.matrix)
    return _working.without_gross_outliers(response.matrix)


def _reweigh(response: Response, outcome: Floats, fit: Fit, terms: Terms) -> tuple[Floats, Floats]:
    # The intercept's leverage is left in: without it, a row's own value would lower its prediction.
    leverage = np.minimum(np.vecdot(fit.basis[:, 1:], fit.basis[:, 1:]), 0.9)
    predicted = outcome - fit.residual[:, 0] / (1 - leverage)
    if response.kind not in ("binary", "count"):
        return _working.for_numbers(outcome, predicted, terms)
    values = response.values
    predicted *= np.sign(outcome @ (values - values.mean()))
    if response.kind == "binary":
        return _working.for_classes(values, predicted)
    return _working.for_counts(_working.without_gross_outliers(values), predicted)


def _describe(fit: Fit, outcome: Floats, weights: Floats, modifiers: Floats, crowding: float) -> Nuisance | None:
    left, axes = np.linalg.eigh(outcome.T @ fit.residual)
    # The product carries rounding errors of the size of the outcome's, not of the residual's.
    kept = left > 100 * COLLINEAR**2
    if not kept.any():
        return None
    roots = np.sqrt(weights)[:, None]
    residual = roots * fit.residual @ (axes[:, kept] / np.sqrt(left[kept]))
    basis = roots * fit.basis
    diagonal = np.maximum(weights - np.vecdot(basis, basis), 1e-9)
    # Learning the prior from y leaves a smaller residual than W predicts. With this correction, features that
    # are mere noise get the nominal variance, and no alternative is favoured for having fewer of them.
    freedom = np.sum(diagonal / weights) / np.square(residual / roots).sum(axis=0).mean()
    return Nuisance(residual, weights, basis, diagonal, min(freedom, 2 * fit.freedom), modifiers, crowding)

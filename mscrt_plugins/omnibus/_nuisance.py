"""What the given columns explain of the response, as a Gaussian process fitted without the target."""

from functools import cached_property

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Columns, Response, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, span, unit_length
from mscrt_plugins.omnibus import _working
from mscrt_plugins.omnibus._bayes import soften, times
from mscrt_plugins.omnibus._dense import TermSets
from mscrt_plugins.omnibus._regression import Fit, Terms, regress
from mscrt_plugins.omnibus._terms import find_terms, strongest

# So many given columns may modify the target's effect. More would cost time, and dilute the evidence.
_MODIFIERS = 24
# A row's error is scaled up at most tenfold to stand for that of a fit without the row.
_MOST_LEVERAGE = 0.9
# The first fit of a censored time is one of log-rank scores, which is too far from Cox's for one step to do.
_COX_STEPS = 2
# A residual that is smaller than this says that the fit has more freedom than the rows, which it cannot.
_MOST_FREEDOM = 2.0
# Even noise is taken for uneven this rarely. The cube root of a square is nearly Gaussian (Wilson and Hilferty 1931).
_UNEVEN_LEVEL, _SYMMETRIC_POWER = 0.02, 1 / 3


@frozen(eq=False, slots=False)
class Nuisance:
    """The process, by its precision matrix W = diag(weights) - basis @ basis.T.

    `residual` (n, k) is W y, scaled so that y' W y is the identity: for a feature f of the target, f' W y
    then has variance f' W f / freedom under the null, whatever f is. `diagonal` is that of W. `modifiers`
    (m, n) are given columns that might change the target's effect, and `aspect_ratio` is the number of given
    columns for each row.
    """

    residual: Floats
    weights: Floats
    basis: Floats
    diagonal: Floats
    freedom: float
    modifiers: Floats
    aspect_ratio: float

    @cached_property
    def noise(self) -> Floats:
        """(n, 2): each row's share of the residual's squares, as seen and as modelled."""
        both = np.column_stack([np.square(self.residual).sum(axis=1), self.diagonal])
        return both / both.sum(axis=0)

    @cached_property
    def uneven(self) -> bool:
        """Whether the residual's size still follows the weights or a given column, so that W understates some rows."""
        from scipy.special import ndtri

        size = unit_length((self.noise[:, 0] / self.noise[:, 1]) ** _SYMMETRIC_POWER)
        drivers = np.vstack([np.log(self.weights).round(9), self.modifiers, np.abs(self.modifiers).round(9)])
        scores = np.abs(unit_length(drivers, axis=1) @ size) * np.sqrt(len(size))
        return bool(scores.max() > -ndtri(_UNEVEN_LEVEL / 2 / len(scores)))

    def excess(self, squares: Floats) -> Floats:
        """Map features' squares (..., n) to their products' sandwich variance over the modelled one.

        It is large where a real target and y are noisy in the same rows, which Gaussian copies never are.
        """
        sums = times(squares, self.noise)
        return sums[..., 0] / np.maximum(sums[..., 1], 1e-300)


@frozen
class NuisanceFit:
    """Fits columns that were screened from `unseen` times as many. Gives None if they determine y."""

    unseen: float
    strict: bool = False

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Nuisance | None:
        # Gathered from a passing selection, so that the values are not kept for the rest of the test.
        linear = unit_length(one_hot(given.take(np.arange(len(given))).values, given.columns))
        linear = linear[:, linear.any(axis=0)]
        outcome = span(_first_outcome(response))[:, 1:]
        if not outcome.size:
            return None
        terms = find_terms(linear, outcome, self.unseen)
        modifiers = linear[:, strongest(np.square(outcome.T @ linear).sum(axis=0), _MODIFIERS)]
        aspect_ratio = linear.shape[1] * self.unseen / given.rows
        del linear
        term_sets = TermSets.of(given.take(np.arange(len(given))), strict=self.strict)
        roots, single = np.ones(given.rows), outcome.shape[1] == 1
        fit = regress(terms, outcome, roots, None if single else term_sets)
        if np.linalg.norm(fit.residual) <= COLLINEAR:
            return None
        for step in range(single * (_COX_STEPS if response.event is not None else 1), 0, -1):
            working, weights = _reweigh(response, outcome[:, 0], fit, terms, roots)
            earlier, roots = roots, np.sqrt(weights / weights.mean())
            outcome = unit_length(working[:, None]) * roots[:, None]
            del fit
            np.multiply(terms.values, (roots / earlier)[:, None], out=terms.values)
            fit = regress(terms, outcome, roots, term_sets if step == 1 else None)
        del terms, term_sets
        return _describe(fit, outcome, roots**2, soften(np.sqrt(given.rows) * modifiers.T), aspect_ratio)


def _first_outcome(response: Response) -> Floats:
    if response.kind == "count":
        return np.log1p(response.matrix)
    return _working.without_gross_outliers(response.matrix)


def _reweigh(response: Response, outcome: Floats, fit: Fit, terms: Terms, roots: Floats) -> tuple[Floats, Floats]:
    # The intercept's leverage is left in: without it, a row's own value would lower its prediction.
    leverage = np.minimum(np.vecdot(fit.basis[:, 1:], fit.basis[:, 1:]), _MOST_LEVERAGE)
    predicted = (outcome - fit.residual[:, 0] / (1 - leverage)) / roots
    if response.kind not in ("binary", "count", "survival"):
        return _working.for_numbers(outcome, predicted, terms)
    values = response.matrix[:, 0]
    if (roots == 1).all():
        # The first outcome is a basis vector, whose sign is arbitrary.
        predicted *= np.sign(outcome @ (values - values.mean()))
    if response.event is not None:
        return _working.for_times(response.values, response.event, predicted)
    if response.kind == "binary":
        return _working.for_classes(values, predicted)
    return _working.for_counts(_working.without_gross_outliers(values), predicted)


def _describe(fit: Fit, outcome: Floats, weights: Floats, modifiers: Floats, aspect_ratio: float) -> Nuisance | None:
    left, axes = np.linalg.eigh(outcome.T @ fit.residual)
    # The product carries rounding errors of the size of the outcome's, not of the residual's.
    kept = left > (10 * COLLINEAR) ** 2
    if not kept.any():
        return None
    roots = np.sqrt(weights)[:, None]
    residual = roots * fit.residual @ (axes[:, kept] / np.sqrt(left[kept]))
    basis = roots * fit.basis
    diagonal = np.maximum(weights - np.vecdot(basis, basis), 1e-9)
    # Learning the prior from y leaves a smaller residual than W predicts. With this correction, features that
    # are mere noise get the nominal variance, and no alternative is favoured for having fewer of them.
    freedom = np.sum(diagonal / weights) / np.square(residual / roots).sum(axis=0).mean()
    return Nuisance(
        residual, weights, basis, diagonal, min(freedom, _MOST_FREEDOM * fit.freedom), modifiers, aspect_ratio
    )

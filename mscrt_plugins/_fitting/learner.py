"""The learner of a column on the given ones. It draws no random numbers, and uses no folds.

`search` finds the terms that the column clearly follows. `learn` fits them freely and shrinks the many weak ones,
for a response of any kind and a table of any width.
"""

import threading
from weakref import WeakKeyDictionary

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns, Layout, Response
from mscrt_core.arrays import Floats, Ints, span, unit_length
from mscrt_plugins._fitting import working
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.lasso import Factors
from mscrt_plugins._fitting.least_squares import LeastSquares, leverage, whitening
from mscrt_plugins._fitting.likelihoods import event_count, likelihood_of
from mscrt_plugins._fitting.regression import EVENTS_PER_TERM, Regression, regress
from mscrt_plugins._fitting.search import Found, search, with_linear
from mscrt_plugins._fitting.shrinkage import Shrunk, shrink, weak_terms

CLEAR = 0.01
"""The level of a search whose fit must not follow the noise."""

_FEWEST_FITTED = 256
_REGRESSED, _ROWS_PER_TERM = ("rate", "ordinal", "survival", "late-entry", "start-stop"), 4
# The first fit of a censored time or a rate is too far from its own regression for one step to do.
_COX_STEPS = 2
# The fit is repeated if new weights and limits leave the residual correlated with the old one by less than this.
_SAME_RESIDUAL = 0.995
# The terms of the spread take at most this share of the degrees of freedom, as the copies must hold them too.
_SPREAD_SHARE = 0.12
# A wide target is searched along so many of its principal components.
_COMPONENTS = 5
_known: WeakKeyDictionary[Dictionary, WeakKeyDictionary[Response, dict[object, "Learned | None"]]] = WeakKeyDictionary()
_selections: WeakKeyDictionary[Factors, WeakKeyDictionary[Response, Ints]] = WeakKeyDictionary()
_lock = threading.Lock()


@frozen(eq=False)
class Learned:
    """A fit of the working `outcome` (n, k). Its rows and the `residual`'s are times the roots of `weights` (n,).

    The residual of any values v, times the weights, is (diag(weights) - basis @ basisᵀ) v, and has `freedom`.
    `terms` (n, d) are those beyond the linear ones that the response's mean or spread clearly follows. For a
    continuous response, `spread` (n,) is the size of each row's error less its own fit on the given columns.
    `resolved` is that of the search for the mean. `regression` is the response's own, if that has chosen the terms.
    """

    outcome: Floats
    weights: Floats
    residual: Floats
    basis: Floats
    freedom: int
    terms: Floats
    spread: Floats | None
    resolved: bool
    regression: Regression | None = None


def given_limit(layout: Layout, rows: int) -> int:
    """How many of the given columns a test hands to `learn`, which takes time by their cube: those nearest y.

    That is all of them, unless a graph says which the target follows, or they outnumber the labelled `rows`. The core
    hands `followed_terms` as many, so that the family and the statistic share one fit.
    """
    return _FEWEST_FITTED if layout.has_graph or len(layout.given) > rows else max(_FEWEST_FITTED, rows)


def learn(given: Columns, response: Response, *, unseen: float = 1.0, strict: bool = False) -> Learned | None:
    """Fit `response` on columns that were picked from `unseen` times as many. None if they determine it.

    A fit is kept while its columns and its response live, as the family, the statistic and the checks all ask for it.
    """
    dictionary = Dictionary.of(given)
    with _lock:
        fits = _known.setdefault(dictionary, WeakKeyDictionary()).setdefault(response, {})
    if (unseen, strict) not in fits:
        fits[unseen, strict] = _learn(dictionary, response, unseen, strict)
    return fits[unseen, strict]


def followed_terms(given: Columns, response: Response, unseen: float) -> Floats:
    """(n, d): the terms beyond the linear ones that the response's mean or spread follows."""
    learned = learn(given, response, unseen=unseen)
    return np.empty((given.rows, 0)) if learned is None else learned.terms


def followed_columns(given: Columns, response: Response) -> Ints:
    """The given columns that a lasso takes for the response, beside their principal components."""
    factors = Factors.of(given)
    with _lock:
        known = _selections.setdefault(factors, WeakKeyDictionary())
    if response not in known:
        outcomes = leading_components(working.rough_outcome(response))
        taken = [factors.select(outcome, for_response=True) for outcome in outcomes.T]
        known[response] = np.unique(factors.owners[np.concatenate([factors.owners[:0], *taken])])
    return known[response]


def condensed(given: Columns, response: Response) -> Columns:
    """What stands for more given columns than the rows can fit: their principal components, and `followed_columns`."""
    return Columns(np.hstack([Factors.of(given).basis[:, 1:], given.take(followed_columns(given, response)).matrix]))


def shown_terms(dictionary: Dictionary, values: Floats) -> Floats:
    """(n, d): the terms beyond the linear ones that some columns `values` (n, k) follow, for a model of them."""
    start = LeastSquares.of(leading_components(values))
    if not start.outcome.size:
        return dictionary.tamed
    # A fitted law that follows the noise remembers the observed rows, so a term needs clear evidence.
    return np.hstack([dictionary.tamed, search(dictionary, with_linear(dictionary, start), CLEAR).terms])


def leading_components(values: Floats, count: int = _COMPONENTS) -> Floats:
    """(n, at most `count`): orthonormal principal components of the correlations of `values` (n, k), the first last."""
    scores = unit_length(values)
    if scores.shape[1] > len(scores):
        return unit_length(whitening(scores @ scores.T)[:, -count:])
    return scores @ whitening(scores.T @ scores)[:, -count:]


def _learn(dictionary: Dictionary, response: Response, unseen: float, strict: bool) -> Learned | None:
    regression = _own_regression(dictionary, response, strict)

    def find(start: LeastSquares, earlier: Found | None = None) -> Found:
        if regression:
            fit = with_linear(dictionary, start).adding(regression.terms)
            return Found(regression.terms, (), fit, regression.resolved, {})
        share = _share(dictionary, response)
        return search(dictionary, with_linear(dictionary, start), strict=strict, share=share, earlier=earlier)

    def shrunk(start: LeastSquares, found: Found) -> Shrunk:
        return shrink(weak_terms(dictionary, found.fit, unseen), start.adding(found.terms))

    rough = working.rough_outcome(response)
    outcome = span(rough)[:, 1:]
    if not outcome.size:
        return None
    single = outcome.shape[1] == 1
    # A basis vector has an arbitrary sign.
    outcome = unit_length(rough[:, [np.ptp(rough, axis=0).argmax()]]) if single else outcome
    start = LeastSquares.of(outcome)
    found = find(start)
    fit = shrunk(start, found)
    if np.linalg.norm(fit.residual) <= 1e-7 * np.linalg.norm(outcome) or (found.fit.exact and found.fit.freedom):
        return None
    spread: Found | None = None
    for _ in range(single * (1 if response.event is None and response.exposure is None else _COX_STEPS)):
        predicted = start.without_own_row(fit.basis, fit.residual)[:, 0]
        if response.kind in ("binary", "ordinal", "count", "survival"):
            values, weights = working.for_events(response, predicted)
        else:
            # Over √(1 - leverage), the residuals are of one size if the errors are.
            root = working.root_size(fit.residual[:, 0] / np.sqrt(1 - leverage(fit.basis)))
            spread = search(dictionary, with_linear(dictionary, LeastSquares.of(root)), share=_SPREAD_SHARE)
            sizes = working.fitted_spread(dictionary, root, predicted, spread.terms)
            values, weights = working.for_numbers(outcome[:, 0], predicted, sizes)
        reweighted = LeastSquares.of(unit_length(values[:, None]), weights)
        if spread is not None and _alike(outcome[:, 0] - predicted, (values - predicted) * weights):
            break
        start = reweighted
        found = find(start, found)
        del fit
        fit = shrunk(start, found)
    tamed = dictionary.tamed
    if dictionary.linear.shape[1] >= dictionary.rows:
        # Only the linear terms that stand out have been fitted, and the same goes for these.
        tamed = tamed[:, start.select(tamed, start.bic(tamed.shape[1]))[0]]
    terms = np.hstack([tamed, found.terms, *([spread.terms] if spread else [])])
    sizes_left = None if spread is None or spread.fit.exact else spread.fit.residual[:, 0]
    weights, basis = start.roots[:, 0] ** 2, start.roots * fit.basis
    return Learned(
        start.outcome, weights, fit.residual, basis, fit.freedom, terms, sizes_left, found.resolved, regression
    )


def _own_regression(dictionary: Dictionary, response: Response, strict: bool) -> Regression | None:
    """That of a rate, a grade or a censored time, where the rows allow a fit of all linear terms.

    The numbers that stand for those are skewed, and far from even in spread. A search by least squares on them now
    and then takes a hundred terms for a few long-lived rows, and the copies must then hold them all.
    """
    if response.form not in _REGRESSED or (_has_many_terms(dictionary) and response.subjects is None):
        return None
    tamed = evolve(response, values=working.tamed_counts(response)) if response.kind == "count" else response
    return regress(dictionary, likelihood_of(tamed), strict=strict, subjects=response.subjects)


def _share(dictionary: Dictionary, response: Response) -> float:
    """Of the rows, that a search may take: half, and one term for each event, as more would fit each apart.

    Among many columns, some product singles out almost any few events, so there a term takes several.
    """
    if response.kind not in ("binary", "ordinal", "survival"):
        return 0.5
    events = event_count(likelihood_of(response), dictionary.rows) / dictionary.rows
    return min(events / (EVENTS_PER_TERM if _has_many_terms(dictionary) else 1), 0.5)


def _has_many_terms(dictionary: Dictionary) -> bool:
    return _ROWS_PER_TERM * dictionary.linear.shape[1] > dictionary.rows


def _alike(before: Floats, after: Floats) -> bool:
    return bool(unit_length(before) @ unit_length(after) > _SAME_RESIDUAL)

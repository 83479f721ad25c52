"""A working response and row weights, under which the noise of any single response is nearly N(0, 1)."""

import numpy as np
from attrs import evolve

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.hazards import martingale_residuals
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.likelihoods import Logistic, likelihood_of
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.scaling import standardized, strongest, within_fences
from mscrt_plugins._fitting.solver import Estimate, maximize
from mscrt_plugins._fitting.within import Groups, maximize_within

INDEPENDENT_FORMS = (
    "continuous",
    "binary",
    "multiclass",
    "count",
    "survival",
    "multivariate",
    "ordinal",
    "rate",
    "late-entry",
)
"""The `responses` of a statistic that takes all but start-stop rows, whose variance must be summed by subject."""

# Errors are cut at this many standard deviations, which costs a Gaussian response 0.04% of its efficiency.
_HUBER = 3.0
# Four in five Gaussian errors lie within 1.28 standard deviations.
_BULK = 0.8
_BULK_SIZE = 1.28
# The errors' size is fitted on this many given columns, which bounds the cost on a wide table.
_SPREAD_DRIVERS = 16
# Those columns are bounded near this many standard deviations, so that one far row does not set a trend.
_DRIVER_REACH = 3.0
# A spread must be favoured two to one, as weights that are wrong cost power.
_SPREAD_ODDS = 2.0
# The curved terms of the spread count as the best of so many.
_SEARCHED = 1000
# A fitted variance is taken to be at least this share of the mean one, so that no few rows carry the test.
_LEAST_VARIANCE = 0.25
# The ridge of a regression is fitted in at most so many rounds, until no coefficient's shrinkage changes by this much.
_RIDGES = 4
_SAME_SHRINKAGE = 0.05
_LEAST_RIDGE = 0.5
_JITTER = 1e-6
_MOST_CLEAR = 8


def rough_outcome(response: Response) -> Floats:
    """(n, k) numbers on which least squares finds the terms that matter most."""
    if response.exposure is not None:
        expected = response.exposure * response.values.sum() / response.exposure.sum()
        # Neither its sign nor its mean follows the exposure by much, as those of a log rate do where counts are 0.
        return within_fences((response.values - expected) / np.sqrt(expected * (1 + expected + response.values)))[
            :, None
        ]
    return np.log1p(response.matrix) if response.kind == "count" else within_fences(response.matrix)


def for_numbers(values: Floats, predicted: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Weigh the rows by the errors' `spread`, and limit outlying errors as Huber's estimator does."""
    error = values - predicted
    centre = np.median(error)
    return predicted + centre + spread * limited((error - centre) / spread), spread**-2


def robust_scale(sizes: Floats) -> float:
    """The standard deviation that the bulk of some errors' `sizes` (n,) suggests."""
    # The second scale serves where most errors are next to 0, and the few others are all the evidence.
    return float(max(np.quantile(sizes, _BULK) / _BULK_SIZE, sizes.mean()))


def limited(error: Floats) -> Floats:
    scale = robust_scale(np.abs(error))
    return np.clip(error, -_HUBER * scale, _HUBER * scale)


def root_size(error: Floats) -> Floats:
    """(n, 1): √|error|, which is nearly Gaussian if the error is, as a selection by least squares assumes."""
    return np.sqrt(np.abs(limited(error - np.median(error))).round(12))[:, None]


def fitted_spread(dictionary: Dictionary, root: Floats, predicted: Floats, terms: Floats) -> Floats:
    """(n,) of mean 1: fit the `root_size` on `terms`, and on trends in the prediction and the given columns."""
    if not root.any():
        return np.ones(len(root))
    fit = LeastSquares.of(root)
    curved = fit.adding(terms)
    # The search is lenient, and a weight goes with the fourth power of this fit. So its terms must pass the BIC too.
    width = fit.freedom - curved.freedom
    if fit.deviance(fit.squares - curved.squares, width) > fit.bic(_SEARCHED) + (width - 1) * np.log(fit.rows):
        fit = curved
    drivers = dictionary.factors
    if drivers.shape[1] > _SPREAD_DRIVERS:
        scores = np.array([np.abs(fit.residual.T @ _trends(each[:, None])).max() for each in drivers.T])
        drivers = drivers[:, strongest(scores, _SPREAD_DRIVERS)]
    trends = _trends(np.column_stack([standardized(predicted), drivers]))
    fit = fit.select(trends, fit.bic(2 * (1 + dictionary.factors.shape[1]), _SPREAD_ODDS))[1]
    size = np.maximum(root.mean() + fit.without_own_row(fit.basis, fit.residual)[:, 0], 0) ** 2
    return np.maximum(size / size.mean(), np.sqrt(_LEAST_VARIANCE))


def _trends(scores: Floats) -> Floats:
    bounded = np.tanh(scores / _DRIVER_REACH)
    return standardized(np.hstack([bounded, np.abs(bounded).round(12)]))


def regress(response: Response, terms: Floats, groups: Groups | None = None, weights: Floats | None = None) -> Estimate:
    """The regression of a class, grade, count or time on `terms` (n, d), with an intercept for each of the `groups`.

    A ridge keeps it from separating the rows. Its precision maximizes the marginal likelihood (MacKay 1992). The few
    terms that stand out are all but free, or they would be shrunk with the many that are noise.
    """
    return _ridge_regression(response, terms, groups, weights)[0]


def held_out_links(response: Response, terms: Floats, folds: Ints, weights: Floats | None) -> tuple[Floats, Floats]:
    """Each row's link (n,) under `regress`: with the coefficients fitted without the rows of its fold, and with."""
    whole, design, ridge = _ridge_regression(response, terms, None, weights)
    links = np.empty(len(folds))
    for fold in np.unique(folds):
        # A weight of exactly 0 could leave a risk set empty.
        others = np.where(folds == fold, _JITTER**2, 1.0 if weights is None else weights)
        likelihood = likelihood_of(response, others)
        offset = whole.likelihood.intercept
        found = maximize(likelihood, design, offset=offset, precision=ridge, start=whole.coefficients, tolerance=0.01)
        links[folds == fold] = found.link[folds == fold]
    return links, whole.link


def _ridge_regression(
    response: Response, terms: Floats, groups: Groups | None, weights: Floats | None
) -> tuple[Estimate, Floats, Floats]:
    """The estimate, with its design and the ridge's precision on each column of that."""
    counted = evolve(response, values=winsorized_counts(response)) if response.kind == "count" else response
    likelihood = likelihood_of(counted, 1.0 if weights is None else weights)
    rough = LeastSquares.of(rough_outcome(response))
    clear = rough.select(terms, rough.bic(terms.shape[1]), most=_MOST_CLEAR)[1]
    design = np.hstack([clear.basis, clear.beyond(terms)]) * np.sqrt(len(terms))
    slopes = np.arange(design.shape[1]) >= clear.basis.shape[1]
    precision = max(slopes.sum(), _LEAST_RIDGE)
    start = None
    for _ in range(_RIDGES):
        ridge = np.append(_JITTER, np.where(slopes[1:], precision, _LEAST_RIDGE))
        found = maximize_within(likelihood, design, groups, precision=ridge, start=start, tolerance=0.01)
        likelihood = found.likelihood
        start = found.coefficients
        information = np.diagonal(found.information)[slopes]
        fitted = information / (information + precision)
        precision = np.clip(fitted.sum() / max(start[slopes] @ start[slopes], _JITTER), _LEAST_RIDGE, len(terms))
        if np.abs(information / (information + precision) - fitted).max(initial=0) < _SAME_SHRINKAGE:
            break
    return found, design, ridge


def for_events(response: Response, estimate: Estimate, terms: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """The working response η + score / w of a step of Newton's method from the `estimate`, and the weights w.

    Cox's score is the martingale residual, whose mean is 0 however the censoring follows the target. Its variance is
    the chance of an event, which is fitted on the `terms`: a weight from the row's own time would follow the target.
    In a series the weights are equal, as others would not fit the rows' covariance.
    """
    if response.event is None:
        scores = estimate.scores
        variances = estimate.variances / rows.counts
    else:
        scores = martingale_residuals(response, estimate, terms, rows.weights)
        variances = chances_of_events(response, terms, rows.weights)
    usual = max(np.average(variances, weights=rows.weights), _JITTER)
    in_time = rows.structure is not None and rows.structure.time is not None
    weights = np.full(len(variances), usual) if in_time else np.maximum(variances, _LEAST_VARIANCE * usual)
    return estimate.link + scores / rows.counts / weights, weights


def chances_of_events(response: Response, terms: Floats, weights: Floats | None = None) -> Floats:
    """(n,): the variances of martingale residuals."""
    assert response.event is not None
    terms = terms if response.start is None else np.column_stack([terms, response.start])
    return Logistic(response.event).mean(regress(Response(1.0 * response.event, "binary"), terms, None, weights).link)


def winsorized_counts(response: Response) -> Floats:
    """(n,): the counts within the fences of those above 0. With an exposure, a wild count needs a wild rate."""
    values = response.values
    if not values.any():
        return values
    exposure = np.ones(len(values)) if response.exposure is None else response.exposure
    most, fastest = (within_fences(each[values > 0]).max() for each in (values, values / exposure))
    return np.minimum(values, np.maximum(most, fastest * exposure))

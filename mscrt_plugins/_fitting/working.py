"""A working response and row weights, under which the noise of any single response is nearly N(0, 1).

Each function takes predictions made without the row itself, so that a row's noise does not set its weight.
"""

import numpy as np
from attrs import evolve

from mscrt_core import Response
from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.likelihoods import Likelihood, Logistic, likelihood_of
from mscrt_plugins._fitting.scaling import standardized, strongest, within_fences
from mscrt_plugins._fitting.solver import maximize

FIRST_FORMS = ("continuous", "binary", "multiclass", "count", "survival", "multivariate")
INDEPENDENT_FORMS = (*FIRST_FORMS, "ordinal", "rate", "late-entry")
"""The `responses` of a statistic that takes all but start-stop rows, whose variance must be summed by subject."""

# Errors are cut at this many standard deviations, which costs a Gaussian response 0.04% of its efficiency.
_HUBER = 3.0
# Four in five Gaussian errors lie within 1.28 standard deviations.
_BULK, _BULK_SIZE = 0.8, 1.28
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
    scores = np.array([np.abs(fit.residual.T @ _trends(each[:, None])).max() for each in dictionary.factors.T])
    drivers = dictionary.factors[:, strongest(scores, _SPREAD_DRIVERS)]
    trends = _trends(np.column_stack([standardized(predicted), drivers]))
    fit = fit.select(trends, fit.bic(2 * (1 + len(scores)), _SPREAD_ODDS))[1]
    size = np.maximum(root.mean() + fit.without_own_row(fit.basis, fit.residual)[:, 0], 0) ** 2
    return np.maximum(size / size.mean(), np.sqrt(_LEAST_VARIANCE))


def _trends(scores: Floats) -> Floats:
    bounded = np.tanh(scores / _DRIVER_REACH)
    return standardized(np.hstack([bounded, np.abs(bounded).round(12)]))


def for_events(response: Response, predicted: Floats) -> tuple[Floats, Floats]:
    """One step of the response's regression, from the predictions put on the scale of the link.

    Cox's score is the martingale residual, whose mean is 0 however the censoring follows the target. Its variance is
    the chance of an event, which is fitted too: a weight from the row's own time would follow the target.
    """
    if response.event is not None:
        link, scores, _ = _calibrated(likelihood_of(response), predicted)
        failing = Logistic(response.event)
        chances = failing.mean(_calibrated(failing, predicted)[0])
        weights = np.maximum(chances, _LEAST_VARIANCE * response.event.mean())
        return link + scores / weights, weights
    if response.kind != "count":
        likelihood = likelihood_of(response)
        link, scores, variances = _calibrated(likelihood, predicted)
        usual = likelihood.derivatives(np.full(len(link), likelihood.intercept)).variances
        weights = np.maximum(variances, _LEAST_VARIANCE * usual)
        return link + scores / weights, weights
    link, scores, variances = _calibrated(likelihood_of(evolve(response, values=tamed_counts(response))), predicted)
    weights = np.maximum(variances, _LEAST_VARIANCE * variances.mean())
    return link + limited(scores / np.sqrt(weights)) / np.sqrt(weights), weights


def tamed_counts(response: Response) -> Floats:
    """(n,): the counts within their fences. With an exposure, a count is wild only if its rate is too."""
    tamed = within_fences(response.values)
    if response.exposure is None:
        return tamed
    return np.maximum(tamed, within_fences(response.values / response.exposure) * response.exposure)


def _calibrated(likelihood: Likelihood, predicted: Floats) -> tuple[Floats, Floats, Floats]:
    """The link, scores and variances of a regression on `predicted`, with a slope of at least 0."""
    design = np.column_stack([np.ones(len(predicted)), standardized(predicted)])
    # A standard normal prior on the slope keeps it finite where the classes are separated.
    prior = np.array([1e-6, 1])
    fit = maximize(likelihood, design, offset=likelihood.intercept, precision=prior, overdispersed=True)
    if fit.coefficients[1] <= 0:
        fit = maximize(likelihood, design[:, :1], offset=likelihood.intercept, precision=1e-6, overdispersed=True)
    return fit.link, fit.scores, fit.variances

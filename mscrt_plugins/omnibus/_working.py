"""A working response and row weights, under which the noise of any single response is nearly N(0, 1).

Each function takes predictions made without the row itself, so that a row's noise does not set its weight.
"""

from collections.abc import Callable

import numpy as np

from mscrt_core.arrays import Floats, unit_length
from mscrt_plugins.omnibus._regression import Terms, select_forward
from mscrt_plugins.omnibus._terms import LINEAR, column_parts, strongest

# Errors are cut at this many standard deviations, which costs a Gaussian response 0.04% of its efficiency.
_HUBER = 3.0
# Four in five Gaussian errors lie within 1.28 standard deviations.
_BULK, _BULK_SIZE = 0.8, 1.28
# A gross outlier lies this many times the width of the central 90% beyond it: 18 standard deviations.
_CENTRAL, _FENCE = (0.05, 0.95), 5.0
# The errors' size is fitted on this many given columns, which bounds the cost on a wide table.
_SPREAD_DRIVERS = 16
# Those columns are bounded near this many standard deviations, so that one far row does not set a trend.
_DRIVER_REACH = 3.0
# A spread must be favoured two to one, as weights that are wrong cost power.
_SPREAD_ODDS = 2.0
# A fitted variance is taken to be at least this share of the mean one, so that no few rows carry the test.
_LEAST_VARIANCE = 0.25
# A row that was censored before any event holds no information. It keeps this weight, so that nothing divides by 0.
_LEAST_EXPOSURE = 1e-3
# Newton's method for two coefficients: it converges in far fewer steps, and the link stays far from overflow.
_NEWTON_STEPS, _LINK_REACH = 15, 20.0

Moments = Callable[[Floats], tuple[Floats, Floats]]
"""From a linear predictor (n,) to each row's mean and variance."""


def without_gross_outliers(values: Floats) -> Floats:
    """Pull in the values of each column of (n, k) that are so far out that they would steer a first fit."""
    low, high = np.quantile(values, _CENTRAL, axis=0)
    reach = np.where(high > low, _FENCE * (high - low), np.inf)
    return np.clip(values, low - reach, high + reach)


def for_numbers(values: Floats, predicted: Floats, terms: Terms) -> tuple[Floats, Floats]:
    """Weigh the rows by a fit of the errors' size, and limit outlying errors as Huber's estimator does."""
    error = values - predicted
    centre = np.median(error)
    spread = _spread(np.abs(_limited(error - centre)), predicted, terms)
    return predicted + centre + spread * _limited((error - centre) / spread), spread**-2


def _limited(error: Floats) -> Floats:
    # The second scale serves where most errors are next to 0, and the few others are all the evidence.
    scale = max(np.quantile(np.abs(error), _BULK) / _BULK_SIZE, np.abs(error).mean())
    return np.clip(error, -_HUBER * scale, _HUBER * scale)


def _spread(size: Floats, predicted: Floats, terms: Terms) -> Floats:
    """Fit `size` on the prediction and the given columns, and on their distances from the centre."""
    if not size.any():
        return np.ones(len(size))
    # The root of a Gaussian error's size is nearly Gaussian, as the selection assumes.
    root, linear = np.sqrt(size[:, None]), np.flatnonzero(terms.kinds == LINEAR)
    scores = np.zeros(len(linear))
    for part in column_parts(len(linear), len(size)):
        scores[part] = np.abs(root.T @ _trends(terms.values[:, linear[part]])).reshape(2, -1).max(axis=0)
    drivers = terms.values[:, linear[strongest(scores, _SPREAD_DRIVERS)]]
    values = _trends(np.hstack([unit_length(predicted[:, None]), drivers]))
    searched = 2 * (1 + terms.searched[[LINEAR]])
    candidates = Terms(values, np.zeros(values.shape[1], dtype=np.intp), searched, searched)
    fitted = (root - select_forward(candidates, root, np.ones((len(size), 1)), odds=_SPREAD_ODDS)[1])[:, 0] ** 2
    return np.maximum(fitted / fitted.mean(), np.sqrt(_LEAST_VARIANCE))


def _trends(columns: Floats) -> Floats:
    bounded = np.tanh(columns * np.sqrt(len(columns)) / _DRIVER_REACH)
    return unit_length(np.hstack([bounded, np.abs(bounded).round(12)]))


def for_classes(values: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """One step of logistic regression, from the predictions put on the logit scale."""

    def moments(link: Floats) -> tuple[Floats, Floats]:
        mean = 1 / (1 + np.exp(-link))
        return mean, mean * (1 - mean)

    base = values.mean()
    link = _calibrate(values, predicted, np.log(base / (1 - base)), moments)
    mean, variance = moments(link)
    weights = np.maximum(variance, _LEAST_VARIANCE * base * (1 - base))
    return link + (values - mean) / weights, weights


def for_counts(values: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """One step of negative binomial regression, from the predictions put on the log scale."""
    link = _calibrate(values, predicted, np.log(values.mean()), lambda link: (np.exp(link),) * 2)
    mean = np.exp(link)
    excess = max(0.0, np.sum(((values - mean) ** 2 - mean) / (1 + mean)) / np.sum(mean**2 / (1 + mean)))
    weights = mean / (1 + excess * mean)
    weights = np.maximum(weights, _LEAST_VARIANCE * weights.mean())
    error = (values - mean) / (1 + excess * mean) / np.sqrt(weights)
    return link + _limited(error) / np.sqrt(weights), weights


def for_times(times: Floats, events: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """One step of Cox regression, from the predictions put on the scale of the log hazard.

    The error is then the martingale residual, whose mean is 0 however the censoring follows the target. A row
    weighs what it had of exposure and of events: each estimates that residual's variance.
    """
    position = np.unique(times, return_inverse=True)[1]
    seen = np.bincount(position, events)

    def moments(link: Floats) -> tuple[Floats, Floats]:
        risk = np.exp(link)
        # Breslow's estimate of the baseline hazard.
        exposure = risk * np.cumsum(seen / np.cumsum(np.bincount(position, risk)[::-1])[::-1])[position]
        return exposure, exposure

    link = _calibrate(events, predicted, 0.0, moments)
    exposure = moments(link)[0]
    weights = np.maximum((exposure + events) / 2, _LEAST_EXPOSURE * events.mean())
    return link + (events - exposure) / weights, weights


def _calibrate(values: Floats, predicted: Floats, start: float, moments: Moments) -> Floats:
    """The linear predictor of a regression of `values` on `predicted`, with a slope of at least 0."""
    design = np.column_stack([np.ones(len(values)), unit_length(predicted) * np.sqrt(len(values))])
    # A standard normal prior on the slope keeps it finite where the classes are separated.
    coefficients, penalty = np.array([start, 0]), np.diag([1e-9, 1])
    for _ in range(_NEWTON_STEPS):
        link = np.clip(design @ coefficients, start - _LINK_REACH, start + _LINK_REACH)
        mean, weights = moments(link)
        gradient = (values - mean) @ design - penalty @ coefficients
        step = np.linalg.solve((design.T * weights) @ design + penalty, gradient)
        coefficients += step / max(1, np.abs(step).max())
    return link if coefficients[1] > 0 else np.full(len(values), start)

"""A working response and row weights, under which the noise of any single response is nearly N(0, 1).

Each function takes predictions made without the row itself, so that a row's noise does not set its weight.
"""

import numpy as np

from mscrt_core.arrays import Floats, unit_length
from mscrt_plugins.omnibus._regression import Terms, select_forward
from mscrt_plugins.omnibus._terms import LINEAR, column_parts, strongest

_HUBER = 3.0
_FENCE = 5.0
_SPREAD_DRIVERS = 16


def without_gross_outliers(values: Floats) -> Floats:
    """Pull in the values of each column of (n, k) that are so far out that they would steer a first fit."""
    low, high = np.quantile(values, [0.05, 0.95], axis=0)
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
    scale = max(np.quantile(np.abs(error), 0.8) / 1.28, np.abs(error).mean())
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
    searched = 2 + 2 * terms.searched[[LINEAR]]
    candidates = Terms(values, np.zeros(values.shape[1], dtype=np.intp), searched, searched)
    fitted = (root - select_forward(candidates, root, np.ones(len(size)), odds=2)[1])[:, 0] ** 2
    return np.maximum(fitted / fitted.mean(), 0.5)


def _trends(columns: Floats) -> Floats:
    bounded = np.tanh(columns * np.sqrt(len(columns)) / 3)
    return unit_length(np.hstack([bounded, np.abs(bounded).round(12)]))


def for_classes(values: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """One step of logistic regression, from the predictions put on the logit scale."""
    base = values.mean()
    start = np.log(base / (1 - base))
    link = _calibrate(values, predicted, start, binary=True)
    mean = 1 / (1 + np.exp(-link))
    weights = np.maximum(mean * (1 - mean), base * (1 - base) / 4)
    return link + (values - mean) / weights, weights


def for_counts(values: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """One step of negative binomial regression, from the predictions put on the log scale."""
    link = _calibrate(values, predicted, np.log(values.mean()), binary=False)
    mean = np.exp(link)
    excess = max(0.0, np.sum(((values - mean) ** 2 - mean) / (1 + mean)) / np.sum(mean**2 / (1 + mean)))
    weights = mean / (1 + excess * mean)
    weights = np.maximum(weights, weights.mean() / 4)
    error = (values - mean) / (1 + excess * mean) / np.sqrt(weights)
    return link + _limited(error) / np.sqrt(weights), weights


def _calibrate(values: Floats, predicted: Floats, start: float, *, binary: bool) -> Floats:
    """The linear predictor of a logistic or Poisson regression on `predicted`, with a slope of at least 0."""
    design = np.column_stack([np.ones(len(values)), unit_length(predicted) * np.sqrt(len(values))])
    # A weak penalty on the slope keeps it finite where the classes are separated.
    coefficients, penalty = np.array([start, 0]), np.diag([1e-9, 1])
    for _ in range(15):
        link = np.clip(design @ coefficients, start - 20, start + 20)
        mean = 1 / (1 + np.exp(-link)) if binary else np.exp(link)
        weights = mean * (1 - mean) if binary else mean
        gradient = (values - mean) @ design - penalty @ coefficients
        step = np.linalg.solve((design.T * weights) @ design + penalty, gradient)
        coefficients += step / max(1, np.abs(step).max())
    return link if coefficients[1] > 0 else np.full(len(values), start)

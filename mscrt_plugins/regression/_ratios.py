"""Odds, rate and hazard ratios, after the double selection of Belloni, Chernozhukov and Hansen (2014).

A term is adjusted for if it predicts the response or the column, so a confounder must be missed twice to mislead.
"""

import numpy as np

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats, span
from mscrt_plugins.regression._likelihood import Fit, fit, rough_outcome, with_needed
from mscrt_plugins.regression._terms import curves, select_forward, standardized

# With this many events for each given column, all are adjusted for. With fewer, the ratio would be biased outwards.
_EVENTS_PER_TERM = 8
# A standard error of e^10 for one standard deviation of the column is what separation leaves, and no real estimate.
_UNBOUNDED = 10.0
# As in HC3, a row's error is scaled up for its leverage; at most tenfold.
_MOST_LEVERAGE = 0.9


def log_ratio(column: Floats, given: Columns, response: Response) -> tuple[float, float]:
    rows, scaled = len(column), standardized(column)
    linear, terms = given.matrix, curves(given)
    held = linear
    if _EVENTS_PER_TERM * linear.shape[1] > _events(response):
        held = linear[:, select_forward(scaled[:, None], linear, rough_outcome(response))]
        held = np.hstack([held, linear[:, select_forward(held, linear, scaled)]])
        terms = np.hstack([linear, terms])
    held = np.hstack([held, terms[:, select_forward(held, terms, scaled)]])
    basis = span(with_needed(np.column_stack([scaled, held]), terms, response)[:, 1:])
    own = scaled - basis @ (basis.T @ scaled)
    if own.std() <= COLLINEAR:
        return np.nan, np.inf
    design = np.column_stack([own / own.std(), basis[:, 1:] * np.sqrt(rows)])
    found = fit(design, response)
    error, unit = _standard_error(found, design, response), own.std() * column.std()
    if not error < _UNBOUNDED:
        return np.nan, np.inf
    return float(found.coefficients[0] / unit), float(error / unit)


def _events(response: Response) -> float:
    if response.event is not None:
        return float(response.event.sum())
    seen = int((response.values > 0).sum())
    return min(seen, len(response.values) - seen) if response.kind == "binary" else seen


def _standard_error(found: Fit, design: Floats, response: Response) -> float:
    """The model's own or, for odds and rates, the sandwich if it is larger."""
    strength, axes = np.linalg.eigh(found.information)
    covariance = (axes / np.maximum(strength, 1e-12)) @ axes.T
    variance = covariance[0, 0]
    if response.event is None:
        design = np.column_stack([design, np.ones(len(design))])
        influence = design @ covariance
        leverage = np.minimum(found.weights * np.vecdot(influence, design), _MOST_LEVERAGE)
        variance = max(variance, np.square(influence[:, 0] * found.scores / (1 - leverage)).sum())
    return float(np.sqrt(variance))

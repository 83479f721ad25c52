"""Odds, rate and hazard ratios, adjusted for every given column.

Selecting confounders biases a ratio when many are weak, and fitting them all freely does when events are few. So all
are fitted, under a prior where the events are too few, and the column enters as its residual on them: an error in
their coefficients then has no first-order effect on its own (Belloni, Chernozhukov and Wei 2016).
"""

import numpy as np

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats, span
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.learner import CLEAR, shown_terms
from mscrt_plugins._fitting.least_squares import MOST_LEVERAGE, LeastSquares
from mscrt_plugins._fitting.likelihoods import GroupedHazard, likelihood_of
from mscrt_plugins._fitting.regression import regress
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.search import with_linear
from mscrt_plugins._fitting.shrinkage import linear_terms, shrink
from mscrt_plugins._fitting.solver import Estimate, maximize
from mscrt_plugins._fitting.working import rough_outcome

# With fewer events than this for each effective coefficient, maximum likelihood biases a ratio outwards.
_EVENTS_PER_TERM = 8
# A standard error of e^10 for one standard deviation of the column is what separation leaves, and no real estimate.
_UNBOUNDED = 10.0
# Efron's rule shrinks a ratio by a tenth where half of those at risk fail at once. So where the events' mean share is
# above the first number, and their times are no more than the second, the times are taken for periods.
_HEAVY_TIES, _MOST_PERIODS = 0.2, 50


def log_ratio(column: Floats, given: Columns, response: Response) -> tuple[float, float]:
    dictionary, likelihood = Dictionary.of(given), likelihood_of(response)
    scaled, root = standardized(column)[:, None], np.sqrt(len(column))
    # The terms that the response or the column clearly follows are fitted freely.
    rough = LeastSquares.of(rough_outcome(response)).adding(scaled)
    clear = dictionary.linear[:, rough.select(dictionary.linear, rough.bic(dictionary.linear.shape[1]))[0]]
    free = np.hstack([clear, shown_terms(dictionary, scaled)])
    # While all the linear terms can be fitted freely, the search for the response's curves starts from them.
    affordable = dictionary.linear[:, : 0 if _ridge(dictionary.linear, response) else None]
    start = root * span(np.hstack([scaled, free, affordable]))
    first = regress(dictionary, likelihood, start, level=CLEAR)
    free = np.hstack([free, first.terms])
    variances = first.estimate.variances
    own = _residual(scaled, dictionary, free, variances + variances.mean() / 10)
    if own.std() <= COLLINEAR:
        return np.nan, np.inf
    fixed = LeastSquares.of(own).adding(np.hstack([free, scaled - own]))
    rest = fixed.beyond(dictionary.linear)
    # Cox's model has no intercept.
    design = np.hstack([own / own.std(), root * fixed.basis[:, int(response.event is not None) :], root * rest])
    precision = np.zeros(design.shape[1])
    precision[design.shape[1] - rest.shape[1] :] = _ridge(rest, response) * variances.sum()
    if response.event is not None and _coarsely_recorded(response.values, response.event):
        likelihood, design = _by_period(response.values, response.event, design)
        precision = np.pad(precision, (0, design.shape[1] - len(precision)))
    found = maximize(likelihood, design, offset=likelihood.intercept, precision=precision, overdispersed=True)
    error, unit = _standard_error(found, design, precision, response), own.std() * column.std()
    if not error < _UNBOUNDED:
        return np.nan, np.inf
    return float(found.coefficients[0] / unit), float(error / unit)


def _coarsely_recorded(times: Floats, events: Floats) -> bool:
    _, position, leaving = np.unique(times, return_inverse=True, return_counts=True)
    failing = np.bincount(position, events)
    shares = failing / np.cumsum(leaving[::-1])[::-1]
    return bool(np.count_nonzero(failing) <= _MOST_PERIODS and shares @ failing > _HEAVY_TIES * failing.sum())


def _by_period(times: Floats, events: Floats, design: Floats) -> tuple[GroupedHazard, Floats]:
    """A row for each period with an event that a row of `design` entered, with an indicator of the period."""
    periods = np.unique(times[events > 0])
    row, period = np.nonzero(times[:, None] >= periods)
    failed = events[row] * (times[row] == periods[period])
    return GroupedHazard(failed), np.hstack([design[row], np.eye(len(periods))[period]])


def _residual(column: Floats, dictionary: Dictionary, free: Floats, weights: Floats) -> Floats:
    """(n, 1): what `free` and all linear terms leave of the column. Where those are too many, they are shrunk."""
    fit = with_linear(dictionary, LeastSquares.of(column, weights).adding(free))
    return shrink(linear_terms(dictionary), fit).residual / fit.roots


def _ridge(terms: Floats, response: Response) -> float:
    """The precision, in units of a term's information, that leaves `terms` one effective coefficient for 8 events.

    A ridge of λ leaves each of d orthogonal terms the share 1 / (1 + λ) of one.
    """
    events = np.count_nonzero(response.values if response.event is None else response.event)
    events = min(events, len(terms) - events) if response.kind == "binary" else events
    return max(_EVENTS_PER_TERM * terms.shape[1] / max(int(events), 1) - 1, 0.0)


def _standard_error(found: Estimate, design: Floats, precision: Floats, response: Response) -> float:
    """The model's own or, for odds and rates, the sandwich (HC3) if it is larger."""
    strength, axes = np.linalg.eigh(found.information + np.diag(precision))
    covariance = (axes / np.maximum(strength, 1e-12)) @ axes.T
    variance = covariance[0, 0]
    if response.event is None:
        influence = design @ covariance
        leverage = np.minimum(found.variances * np.vecdot(influence, design), MOST_LEVERAGE)
        variance = max(variance, np.square(influence[:, 0] * found.scores / (1 - leverage)).sum())
    return float(np.sqrt(variance))

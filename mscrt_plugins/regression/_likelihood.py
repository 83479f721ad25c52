"""Logistic, negative binomial and Cox regressions, with their results in one form."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from mscrt_core import Response
from mscrt_core.arrays import Floats, span
from mscrt_plugins.regression._terms import select_forward

# Links stay this close to their mean, far from overflow, where a term separates the outcomes.
_LINK_REACH = 30.0
_LEAST_WEIGHT = 1e-9
# Newton's method needs fewer than ten steps wherever the likelihood has a maximum.
_STEPS, _HALVINGS, _CONVERGED = 30, 20, 1e-8


@frozen(eq=False)
class Fit:
    """`link` (n,) is the linear predictor, `scores` its log likelihood's slope and `weights` its curvature.

    `information` is that of the `coefficients`, and `excess` the dispersion of counts beyond Poisson's.
    """

    coefficients: Floats
    information: Floats
    link: Floats
    scores: Floats
    weights: Floats
    excess: float = 0.0


def rough_outcome(response: Response) -> Floats:
    """(n,) numbers on which least squares finds the terms that matter most."""
    return np.log1p(response.values) if response.kind == "count" else response.matrix[:, 0]


def with_needed(held: Floats, terms: Floats, response: Response) -> Floats:
    """`held` (n, m), and those of the `terms` (n, d) that a regression of the response on it still needs."""
    first = fit(span(held)[:, 1:] * np.sqrt(len(held)), response)
    weights = np.maximum(first.weights, first.weights.mean() / 10)
    return np.hstack([held, terms[:, select_forward(held, terms, first.scores / weights, weights)]])


def fit(design: Floats, response: Response) -> Fit:
    """Regress on `design` (n, k), which is centred and of full rank. Any intercept comes last."""
    if response.event is not None:
        return _cox(design, response.values, response.event)
    design = np.column_stack([design, np.ones(len(design))])
    found = _glm(design, response, 0.0)
    if response.kind == "count":
        mean, rows = np.exp(found.link), len(design)
        squares = (response.values - mean) ** 2 * rows / max(rows - design.shape[1], 1)
        if (excess := np.sum((squares - mean) / (1 + mean)) / np.sum(mean**2 / (1 + mean))) > 0:
            return _glm(design, response, float(excess))
    return found


def _glm(design: Floats, response: Response, excess: float) -> Fit:
    """statsmodels would warn of separation, and a filter against that is not safe among threads."""
    y, binary = response.values, response.kind == "binary"

    def evaluate(coefficients: Floats) -> tuple[float, Fit]:
        link = np.clip(design @ coefficients, -_LINK_REACH, _LINK_REACH)
        mean = 1 / (1 + np.exp(-link)) if binary else np.exp(link)
        spread = (y + 1 / excess) * np.log1p(excess * mean) if excess else np.logaddexp(0, link) if binary else mean
        weights = np.maximum(mean * (1 - mean) if binary else mean / (1 + excess * mean), _LEAST_WEIGHT)
        scores = (y - mean) / (1 + excess * mean)
        return float(y @ link - spread.sum()), Fit(
            coefficients, (design.T * weights) @ design, link, scores, weights, excess
        )

    return _climb(
        evaluate, design, np.append(np.zeros(design.shape[1] - 1), 0 if binary else np.log(max(y.mean(), 1e-9)))
    )


def _climb(evaluate: Callable[[Floats], tuple[float, Fit]], design: Floats, start: Floats) -> Fit:
    """Newton's method, with each step halved until the likelihood rises."""
    best, found = evaluate(start)
    for _ in range(_STEPS):
        step = np.linalg.pinv(found.information, hermitian=True) @ (found.scores @ design)
        tried = (evaluate(found.coefficients + step / 2**k) for k in range(_HALVINGS))
        value, found = next((each for each in tried if each[0] >= best), (best, found))
        if value - best < _CONVERGED:
            break
        best = value
    return found


def cumulative_hazard(times: Floats, events: Floats, link: Floats) -> tuple[Floats, Floats]:
    """The distinct times, and Breslow's baseline hazard up to each."""
    distinct, position = np.unique(times, return_inverse=True)
    return distinct, np.cumsum(np.bincount(position, events) / _at_risk(position, np.exp(link)))


def _at_risk(position: np.ndarray[tuple[int, ...], np.dtype[np.intp]], values: Floats) -> Floats:
    """For each distinct time, the sum of `values` (n, ...) over the rows that last at least so long."""
    sums = np.zeros((position.max() + 1, *values.shape[1:]))
    np.add.at(sums, position, values)
    return np.cumsum(sums[::-1], axis=0)[::-1]


def _cox(design: Floats, times: Floats, events: Floats) -> Fit:
    """Newton's method on Breslow's partial likelihood. statsmodels' PHReg loops over the times in Python."""
    position = np.unique(times, return_inverse=True)[1]
    seen = np.bincount(position, events)

    def evaluate(coefficients: Floats) -> tuple[float, Fit]:
        link = np.clip(design @ coefficients, -_LINK_REACH, _LINK_REACH)
        risk = np.exp(link)
        total = _at_risk(position, risk)
        exposure = risk * np.cumsum(seen / total)[position]
        means = _at_risk(position, risk[:, None] * design) / total[:, None]
        information = (design.T * exposure) @ design - (means.T * seen) @ means
        found = Fit(coefficients, information, link, events - exposure, np.maximum(exposure, _LEAST_WEIGHT))
        return float(events @ link - seen @ np.log(total)), found

    return _climb(evaluate, design, np.zeros(design.shape[1]))

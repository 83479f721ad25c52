"""A linear, logistic or negative binomial regression on the given columns, and on the curves that it needs."""

from typing import Literal

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.screening._terms import Terms

Kind = Literal["continuous", "binary", "count"]

# The prior precision of a standardized coefficient. It only keeps a rare outcome's fit finite.
_RIDGE = 0.5
# A fit ends once the next step is shorter than this many squared standard errors.
_TOLERANCE, _MOST_STEPS = 0.1, 40
# No step moves a row's log-odds or log-mean further than this, and none lies beyond the bound.
_LONGEST_STEP, _BOUND = 4.0, 30.0
# A curve joins if its z-score passes this. Taking one in vain costs little, and leaving one out can cost validity.
_STANDS_OUT = 2.5
_ROUNDS, _PER_ROUND, _EVENTS_PER_CURVE = 3, 6, 10


@frozen(eq=False)
class Regression:
    """The fitted `mean` (n,), and each row's score and information for a further term: `residual` and `weights`.

    `curves` are the positions of those that were taken, and `covariance` is that of all the coefficients.
    """

    mean: Floats
    residual: Floats
    weights: Floats
    curves: Ints
    covariance: Floats


def regress(terms: Terms, values: Floats, kind: Kind) -> Regression:
    """The residual is orthogonal to all the terms that were taken."""
    rows, share = len(values), float(values.mean())
    events = int(np.count_nonzero(values))
    events = min(events, rows - events) if kind == "binary" else events
    design, curves = terms.linear, np.empty(0, dtype=np.intp)
    start = share if kind == "continuous" else np.log(share / (1 - share * (kind == "binary")))
    coefficients = np.append(start, np.zeros(len(design) - 1))
    for turn in range(_ROUNDS + 1):
        coefficients, mean, residual, weights, information = _maximize(design, values, kind, coefficients)
        room = min(_PER_ROUND, events // _EVENTS_PER_CURVE - len(curves)) * (turn < _ROUNDS)
        if not (more := _standing_out(terms, residual, weights, curves, room)).size:
            break
        design, curves = np.vstack([design, terms.curved[more]]), np.append(curves, more)
        coefficients = np.append(coefficients, np.zeros(len(more)))
    covariance = np.asarray(np.linalg.pinv(information, 1e-12, hermitian=True), dtype=float)
    residual -= weights * (covariance @ (design @ residual) @ design)
    return Regression(mean, residual, weights, curves, covariance)


def _maximize(design: Floats, values: Floats, kind: Kind, coefficients: Floats) -> tuple[Floats, ...]:
    """Newton's method. Return the coefficients, mean, residual, weights and information."""
    ridge = np.append(0, np.full(len(design) - 1, 1e-9 if kind == "continuous" else _RIDGE))
    link = coefficients @ design
    for number in range(_MOST_STEPS):
        mean, residual, weights = _working(link, values, kind)
        weighted = design if kind == "continuous" else design * np.sqrt(weights)
        information, slope = weighted @ weighted.T, design @ residual - ridge * coefficients
        step = np.linalg.solve(information + np.diag(ridge), slope)
        if step @ slope < _TOLERANCE or (kind == "continuous" and number):
            break
        change = step @ design
        shrink = 1 if kind == "continuous" else min(1, _LONGEST_STEP / max(change.max(), -change.min() / _LONGEST_STEP))
        coefficients, link = coefficients + shrink * step, link + shrink * change
    return coefficients, mean, residual, weights, information


def _working(link: Floats, values: Floats, kind: Kind) -> tuple[Floats, Floats, Floats]:
    if kind == "continuous":
        return link, values - link, np.ones(len(link))
    mean = np.exp(link.clip(-_BOUND, _BOUND))
    if kind == "binary":
        mean /= 1 + mean
        return mean, values - mean, mean * (1 - mean)
    errors = values - mean
    # The variance is mean + dispersion * mean ** 2. The weights keep a few large means from deciding that.
    calm = mean / (mean + mean.mean())
    scaled = errors * calm / mean
    dispersion = max((scaled @ scaled - calm @ (calm / mean)) / (calm @ calm), 0)
    damping = 1 / (1 + dispersion * mean)
    return mean, errors * damping, mean * damping


def _standing_out(terms: Terms, residual: Floats, weights: Floats, taken: Ints, room: int) -> Ints:
    if room < 1 or not len(terms.curved):
        return taken[:0]
    variances = terms.squares @ (weights * (residual @ residual / weights.sum())).astype(np.float32)
    scores = np.square(terms.curved @ residual.astype(np.float32)) / variances.clip(1e-12)
    scores[taken] = 0
    best = np.argsort(-scores, kind="stable")[:room]
    return best[scores[best] > _STANDS_OUT**2]

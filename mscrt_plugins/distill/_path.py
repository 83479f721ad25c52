"""Lasso paths by coordinate descent (Friedman, Hastie and Tibshirani 2010).

One compiled path serves the three models, holds no lock and no global random state, and beats the libraries
that tests/benchmarks/lasso.py compares it with at the sizes of a typical test.
"""

import numpy as np

from mscrt_core.arrays import Floats, kernel
from mscrt_plugins.distill._models import GAUSSIAN, LOGISTIC


@kernel
def lasso_path(
    design: Floats, y: Floats, penalties: Floats, model: int, tolerance: float = 1e-7
) -> tuple[Floats, Floats]:
    """Minimize mean(deviance) / 2 + penalty · |slopes|₁ for each penalty, from the largest, on `design` (p, n).

    Returns the intercepts (penalties,) and slopes (penalties, p).
    """
    width, rows = design.shape
    intercepts = np.zeros(len(penalties))
    path = np.zeros((len(penalties), width))
    slopes = np.zeros(width)
    centres = np.zeros(width)
    scales = np.zeros(width)
    weights = np.full(rows, 1 / rows)
    residual = np.zeros(rows)
    intercept = _link(y.mean(), model)
    predictor = np.full(rows, intercept)
    threshold = tolerance * max(y.var(), 1e-12)
    for k in range(len(penalties)):
        for step in range(25):
            _linearize(predictor, y, model, weights, residual)
            if model != GAUSSIAN or k + step == 0:
                _weighted_moments(design, weights, centres, scales)
            working = predictor + residual
            shift = (weights * residual).sum() / weights.sum()
            residual -= shift
            before = slopes.copy()
            _descend(design, weights, centres, scales, residual, slopes, penalties[k], threshold)
            intercept += shift - ((slopes - before) * centres).sum()
            moved = (weights * (working - residual - predictor) ** 2).sum()
            predictor = working - residual
            if model == GAUSSIAN or moved < 100 * threshold:
                break
        intercepts[k] = intercept
        for j in range(width):
            path[k, j] = slopes[j]
    return intercepts, path


@kernel
def _link(mean: float, model: int) -> float:
    if model == GAUSSIAN:
        return mean
    mean = max(mean, 1e-6)
    return np.log(mean / max(1 - mean, 1e-6)) if model == LOGISTIC else np.log(mean)


@kernel
def _linearize(predictor: Floats, y: Floats, model: int, weights: Floats, residual: Floats) -> None:
    """Fill in the weights and residuals of the least-squares problem that approximates the deviance."""
    for i in range(len(y)):
        mean = predictor[i]
        variance = 1.0
        if model != GAUSSIAN:
            odds = np.exp(min(predictor[i], 50.0))
            mean = odds / (1 + odds) if model == LOGISTIC else odds
            # The floor bounds the working residual, so a badly fitted row cannot throw the step far off.
            variance = max(mean * (1 - mean) if model == LOGISTIC else mean, abs(y[i] - mean) / 5, 1e-6)
        weights[i] = variance / len(y)
        residual[i] = (y[i] - mean) / variance


@kernel
def _weighted_moments(design: Floats, weights: Floats, centres: Floats, scales: Floats) -> None:
    total = weights.sum()
    for j in range(len(design)):
        first = second = 0.0
        for i in range(len(weights)):
            first += weights[i] * design[j, i]
            second += weights[i] * design[j, i] ** 2
        centres[j] = first / total
        scales[j] = second - first**2 / total


@kernel
def _descend(
    design: Floats,
    weights: Floats,
    centres: Floats,
    scales: Floats,
    residual: Floats,
    slopes: Floats,
    penalty: float,
    threshold: float,
) -> None:
    """Cycle over the nonzero slopes until they settle, then over all, until that too changes nothing."""
    everything = True
    for _ in range(10_000):
        moved = 0.0
        for j in range(len(slopes)):
            if scales[j] > 1e-12 and (everything or slopes[j] != 0):
                column = design[j]
                pull = 0.0
                for i in range(len(column)):
                    pull += weights[i] * residual[i] * column[i]
                pull += scales[j] * slopes[j]
                change = np.sign(pull) * max(abs(pull) - penalty, 0.0) / scales[j] - slopes[j]
                if change != 0:
                    centre = centres[j]
                    for i in range(len(column)):
                        residual[i] -= change * (column[i] - centre)
                    slopes[j] += change
                    moved = max(moved, scales[j] * change**2)
        if moved < threshold and everything:
            return
        everything = moved < threshold

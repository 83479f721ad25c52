"""Newton's method for the logistic, multinomial and Poisson models, compiled because each fit is so small.

A model has m linear predictors (m, n). Classes are described by their indicators `y` (m + 1, n) and orthonormal
`contrasts` (m, m + 1), which unlike a reference class treat all classes alike; counts by `y` (1, n).
"""

import numpy as np

from mscrt_core.arrays import Floats, kernel

# Under separation the deviance tends to 0 for every candidate. A slight penalty on the mean square of the
# predictors keeps it finite and ordered by the margin, and moves an ordinary deviance by about 1e-6.
_PENALTY = 5e-7
_TOLERANCE = 1e-6
_MOST_STEPS = 200


@kernel
def deviances(y: Floats, contrasts: Floats, fixed: Floats, moving: Floats, start: Floats) -> Floats:
    """Fit the design `fixed` (rank, n) together with each of `moving` (batch, k, n), from the predictors `start`."""
    design = np.empty((len(fixed) + moving.shape[1], fixed.shape[1]))
    _place(fixed, design, 0, 0)
    result = np.empty(len(moving))
    for b in range(len(moving)):
        _place(moving[b], design, len(fixed), 0)
        result[b] = 2 * minimize(y, contrasts, design, start)[0]
    return result


@kernel
def _place(block: Floats, matrix: Floats, row: int, column: int) -> None:
    """Assign to a slice, which numba would take seconds to compile."""
    for j in range(len(block)):
        into = matrix[row + j, column:]
        for i in range(block.shape[1]):
            into[i] = block[j, i]


@kernel
def minimize(y: Floats, contrasts: Floats, design: Floats, start: Floats) -> tuple[float, Floats]:
    """Return the penalized half-deviance and the predictors. The rows of `design` (p, n) span `start`."""
    count, rows = start.shape
    gradient = np.empty((count, rows))
    curvature = np.empty((count, count, rows))
    accepted = start
    step = np.zeros((count, rows))
    best = np.inf
    for _ in range(_MOST_STEPS):
        trial = accepted - step
        loss = _evaluate(y, contrasts, trial, gradient, curvature)
        if not loss <= best:
            step = step / 2
            continue
        slope = (gradient @ design.T).ravel()
        change = _solve(_hessian(design, curvature), slope)
        gain = float(change @ slope) / 2
        # Near the minimum the predicted gain is accurate, which saves a step.
        if gain <= _TOLERANCE * min(loss, 10.0):
            return loss - gain, trial
        accepted = trial
        step = change.reshape(count, -1) @ design
        best = loss
    return best, accepted


@kernel
def _evaluate(y: Floats, contrasts: Floats, predictors: Floats, gradient: Floats, curvature: Floats) -> float:
    """Return the penalized half-deviance, and fill in its derivatives by the predictors."""
    if len(y) == 1:
        loss = _poisson(y[0], predictors[0], gradient[0], curvature[0, 0])
    elif len(y) == 2:
        loss = _logistic(y[0], contrasts[0, 0] - contrasts[0, 1], predictors[0], gradient[0], curvature[0, 0])
    else:
        loss = _multinomial(y, contrasts, predictors, gradient, curvature)
    ridge = _PENALTY / y.shape[1]
    for a in range(len(predictors)):
        for i in range(y.shape[1]):
            loss += ridge / 2 * predictors[a, i] ** 2
            gradient[a, i] += ridge * predictors[a, i]
            curvature[a, a, i] += ridge
    return loss


@kernel
def _poisson(y: Floats, predictor: Floats, gradient: Floats, curvature: Floats) -> float:
    loss = 0.0
    for i in range(len(y)):
        # The cap keeps a wild trial step finite; it is then halved.
        mean = np.exp(min(predictor[i], 300.0))
        loss += mean - y[i] - y[i] * (predictor[i] - np.log(max(y[i], 1.0)))
        gradient[i] = mean - y[i]
        curvature[i] = mean
    return loss


@kernel
def _logistic(y: Floats, scale: float, predictor: Floats, gradient: Floats, curvature: Floats) -> float:
    loss = 0.0
    for i in range(len(y)):
        sign = scale * (1 - 2 * y[i])
        against = sign * predictor[i]
        odds = np.exp(-abs(against))
        likelier = 1 / (1 + odds)
        loss += max(against, 0.0) + np.log1p(odds)
        gradient[i] = sign * likelier * (1.0 if against > 0 else odds)
        curvature[i] = odds * (scale * likelier) ** 2
    return loss


@kernel
def _multinomial(y: Floats, contrasts: Floats, predictors: Floats, gradient: Floats, curvature: Floats) -> float:
    count, classes = contrasts.shape
    logits = predictors.T @ contrasts
    chance = np.empty(classes)
    mean = np.empty(count)
    loss = 0.0
    for i in range(len(logits)):
        largest = logits[i].max()
        total = 0.0
        for k in range(classes):
            chance[k] = np.exp(logits[i, k] - largest)
            total += chance[k]
            loss -= y[k, i] * (logits[i, k] - largest)
        loss += np.log(total)
        for a in range(count):
            mean[a] = gradient[a, i] = 0.0
            for k in range(classes):
                mean[a] += contrasts[a, k] * chance[k] / total
                gradient[a, i] += contrasts[a, k] * (chance[k] / total - y[k, i])
            for b in range(a + 1):
                curvature[a, b, i] = -mean[a] * mean[b]
                for k in range(classes):
                    curvature[a, b, i] += contrasts[a, k] * contrasts[b, k] * chance[k] / total
    return loss


@kernel
def _hessian(design: Floats, curvature: Floats) -> Floats:
    """Only the lower triangle is complete."""
    (width, rows) = design.shape
    count = len(curvature)
    hessian = np.empty((count * width, count * width))
    weighted = np.empty((width, rows))
    for a in range(count):
        for b in range(a + 1):
            weights = curvature[a, b]
            for j in range(width):
                for i in range(rows):
                    weighted[j, i] = design[j, i] * weights[i]
            _place(weighted @ design.T, hessian, a * width, b * width)
    return hessian


@kernel
def _solve(matrix: Floats, right: Floats) -> Floats:
    """Solve by Cholesky's method, in place on the lower triangle, leaving out collinear directions."""
    size = len(right)
    floor = 1e-12 * matrix[0, 0]
    inverse = np.zeros(size)
    solution = right.copy()
    for j in range(size):
        for k in range(j + 1):
            value = matrix[j, k]
            for earlier in range(k):
                value -= matrix[j, earlier] * matrix[k, earlier]
            if k == j:
                inverse[j] = 1 / np.sqrt(value) if value > floor else 0.0
            else:
                matrix[j, k] = value * inverse[k]
                solution[j] -= matrix[j, k] * solution[k]
        solution[j] *= inverse[j]
    for j in range(size - 1, -1, -1):
        solution[j] *= inverse[j]
        for k in range(j):
            solution[k] -= matrix[j, k] * solution[j]
    return solution

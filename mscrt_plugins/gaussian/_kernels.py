"""Compiled loops of the sampler and the fit statistics. Each is tested against plain least squares."""

import numpy as np

from mscrt_core.arrays import Floats, Ints, kernel


@kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def _subtract(values: Floats, times: float, other: Floats) -> None:
    for i in range(len(values)):
        values[i] -= times * other[i]


@kernel
def gather(state: Floats, positions: Ints, centre: Floats, length: Floats, out: Floats) -> None:
    """Write the standardized columns of `state` (batch, n, t) into the start of `out` (more, batch, n)."""
    for k in range(len(positions)):
        position, mean, scale = positions[k], centre[k], 1 / length[k]
        for b in range(state.shape[0]):
            for i in range(state.shape[1]):
                out[k, b, i] = (state[b, i, position] - mean) * scale


@kernel
def rotate(vectors: Floats, fitted: Floats, length: float, negligible: float) -> Floats:
    """Return the change (batch, n) that rotates a column's residual; both inputs are overwritten.

    `vectors` (k + 2, batch, n) holds the k moving neighbours, the column, and noise; `fitted` holds their
    projections on the fixed neighbours.
    """
    count, batch, rows = vectors.shape
    change = np.zeros((batch, rows))
    for b in range(batch):
        for k in range(count):
            _subtract(vectors[k, b], 1.0, fitted[k, b])
        for k in range(count - 2):
            square = _dot(vectors[k, b], vectors[k, b])
            if square > negligible**2:
                for later in range(k + 1, count):
                    _subtract(vectors[later, b], _dot(vectors[later, b], vectors[k, b]) / square, vectors[k, b])
        residual, noise = vectors[count - 2, b], vectors[count - 1, b]
        square = _dot(residual, residual)
        if square > negligible**2:
            ratio = np.sqrt(square / _dot(noise, noise))
            for i in range(rows):
                change[b, i] = length * (ratio * noise[i] - residual[i])
    return change


@kernel
def _eliminate(rows: Floats, pivots: Ints, negligible: float) -> None:
    """Cholesky steps on the first rows of a correlation matrix, row k having its diagonal at `pivots[k]`.

    Those rows become the coordinates of every column in an orthonormal basis of the pivot columns.
    """
    for k in range(len(pivots)):
        row = rows[k]
        for earlier in range(k):
            _subtract(row, rows[earlier, pivots[k]], rows[earlier])
        variance = row[pivots[k]]
        row *= 1 / np.sqrt(variance) if variance > negligible else 0.0


@kernel
def added_correlations(correlation: Floats, starts: Ints, neighbours: Ints, negligible: float) -> Floats:
    """(p, p): the squared partial correlation of column i with column j, given the neighbours of i."""
    size = len(correlation)
    result = np.zeros((size, size))
    for i in range(size):
        near = neighbours[starts[i] : starts[i + 1]]
        coordinates = correlation[near]
        _eliminate(coordinates, near, negligible)
        covariance, variance = correlation[i].copy(), np.diag(correlation).copy()
        for row in coordinates:
            _subtract(covariance, row[i], row)
            for j in range(size):
                variance[j] -= row[j] * row[j]
        for j in range(size):
            if min(variance[i], variance[j]) > negligible:
                result[i, j] = covariance[j] ** 2 / (variance[i] * variance[j])
    return result


@kernel
def pair_correlations(correlation: Floats, starts: Ints, neighbours: Ints, pairs: Ints, negligible: float) -> Floats:
    """The partial correlation of each pair (i, j), sorted by i, given the neighbours of both."""
    result = np.zeros(len(pairs))
    partial, done = correlation, -1
    for m in range(len(pairs)):
        i, j = pairs[m]
        if i != done:
            near = neighbours[starts[i] : starts[i + 1]]
            coordinates = correlation[near]
            _eliminate(coordinates, near, negligible)
            partial, done = correlation - coordinates.T @ coordinates if len(near) else correlation, i
        chosen = np.append(neighbours[starts[j] : starts[j + 1]], pairs[m])
        count = len(chosen) - 2
        rows = np.empty((count, count + 2))
        for a in range(count):
            for b in range(count + 2):
                rows[a, b] = partial[chosen[a], chosen[b]]
        _eliminate(rows, np.arange(count), negligible)
        first, second, shared = partial[i, i], partial[j, j], partial[i, j]
        for row in rows:
            first -= row[count] ** 2
            second -= row[count + 1] ** 2
            shared -= row[count] * row[count + 1]
        if min(first, second) > negligible:
            result[m] = shared / np.sqrt(first * second)
    return result


@kernel
def graphical_lasso(correlation: Floats, penalty: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Friedman, Hastie and Tibshirani (2008), with a penalty (p, p) for each entry, which scikit-learn lacks.

    Returns the fitted covariance, and in row j the coefficients of column j on the others.
    """
    size = len(correlation)
    covariance = correlation + np.diag(np.diag(penalty))
    coefficients = np.zeros((size, size))
    for _ in range(200):
        moved = 0.0
        for j in range(size):
            fitted = _lasso_row(covariance, correlation[j], penalty[j], j, coefficients[j], tolerance)
            fitted[j] = covariance[j, j]
            moved = max(moved, np.abs(fitted - covariance[j]).max())
            covariance[j] = fitted
            covariance[:, j] = fitted
        if moved < 10 * tolerance:
            break
    return covariance, coefficients


@kernel
def _lasso_row(gram: Floats, wanted: Floats, penalty: Floats, skip: int, beta: Floats, tolerance: float) -> Floats:
    fitted = np.zeros(len(beta))
    for active in np.flatnonzero(beta):
        _subtract(fitted, -beta[active], gram[active])
    for _ in range(1000):
        moved = 0.0
        for k in range(len(beta)):
            pull = wanted[k] - fitted[k] + gram[k, k] * beta[k]
            new = np.sign(pull) * max(abs(pull) - penalty[k], 0.0) / gram[k, k]
            if k != skip and new != beta[k]:
                _subtract(fitted, beta[k] - new, gram[k])
                moved = max(moved, abs(new - beta[k]))
                beta[k] = new
        if moved < tolerance:
            break
    return fitted

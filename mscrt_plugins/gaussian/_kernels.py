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
def rotate(
    table: Floats, positions: Ints, centre: Floats, length: Floats, basis: Floats, noise: Floats, negligible: float
) -> None:
    """Turn `noise` (batch, n) into new values for the last of the `positions` in `table` (batch, k, n).

    The other positions are its moving neighbours, and `basis` (rank, n) spans the fixed ones.
    """
    batch, rows = noise.shape
    count = len(positions) + 1
    # A few states at a time are enough for BLAS to be quick, and stay in the processor's cache.
    step = max(1, 8192 // (count * rows))
    space = np.empty((step * count, rows))
    fitted = np.empty((step * count, rows))
    # Small products are quicker with no operand transposed, which repays the copy if there are several.
    copied = min(step, batch) >= 8
    transposed = np.ascontiguousarray(basis.T) if copied else basis
    for first in range(0, batch, step):
        size = min(step, batch - first)
        for b in range(size):
            for k in range(count - 1):
                _rescale(table[first + b, positions[k]], centre[k], 1 / length[k], space[b * count + k])
            _rescale(noise[first + b], 0.0, 1.0, space[(b + 1) * count - 1])
        filled = space[: size * count]
        np.dot(filled @ transposed if copied else filled @ basis.T, basis, fitted[: size * count])
        _subtract(filled.reshape(-1), 1.0, fitted[: size * count].reshape(-1))
        for b in range(size):
            vectors = space[b * count : (b + 1) * count]
            _turn(vectors, table[first + b, positions[-1]], length[-1], negligible, noise[first + b])


@kernel
def rotate_in_turn(
    table: Floats,
    view: Floats,
    order: Ints,
    bounds: Ints,
    involved: Ints,
    centre: Floats,
    length: Floats,
    bases: Floats,
    noise: Floats,
    negligible: float,
) -> None:
    """Apply a `Route` to `table`, with `noise` (steps, batch, n). `rotate` is compiled for the read-only `view`."""
    for step, k in enumerate(order):
        own = slice(bounds[k, 0], bounds[k + 1, 0])
        basis = bases[bounds[k, 1] : bounds[k + 1, 1]]
        rotate(view, involved[own], centre[own], length[own], basis, noise[step], negligible)
        for b in range(len(table)):
            _rescale(noise[step, b], 0.0, 1.0, table[b, involved[own][-1]])


@kernel
def _rescale(values: Floats, centre: float, scale: float, out: Floats) -> None:
    for i in range(len(values)):
        out[i] = (values[i] - centre) * scale


@kernel
def _turn(vectors: Floats, column: Floats, length: float, negligible: float, out: Floats) -> None:
    """`vectors` holds what the fixed neighbours leave of the moving ones, of the column, and of noise."""
    count = len(vectors)
    for k in range(count - 2):
        square = _dot(vectors[k], vectors[k])
        if square > negligible**2:
            for later in range(k + 1, count):
                _subtract(vectors[later], _dot(vectors[later], vectors[k]) / square, vectors[k])
    residual = vectors[count - 2]
    noise = vectors[count - 1]
    square = _dot(residual, residual)
    if square > negligible**2:
        ratio = np.sqrt(square / _dot(noise, noise))
        for i in range(len(out)):
            out[i] = column[i] + length * (ratio * noise[i] - residual[i])
    else:
        _rescale(column, 0.0, 1.0, out)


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
        covariance = correlation[i].copy()
        variance = np.diag(correlation).copy()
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
    partial = correlation
    done = -1
    for m in range(len(pairs)):
        i, j = pairs[m]
        if i != done:
            near = neighbours[starts[i] : starts[i + 1]]
            coordinates = correlation[near]
            _eliminate(coordinates, near, negligible)
            partial = correlation - coordinates.T @ coordinates if len(near) else correlation
            done = i
        chosen = np.append(neighbours[starts[j] : starts[j + 1]], pairs[m])
        count = len(chosen) - 2
        rows = np.empty((count, count + 2))
        for a in range(count):
            for b in range(count + 2):
                rows[a, b] = partial[chosen[a], chosen[b]]
        _eliminate(rows, np.arange(count), negligible)
        first = partial[i, i]
        second = partial[j, j]
        shared = partial[i, j]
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
            for k in range(size):
                moved = max(moved, abs(fitted[k] - covariance[j, k]))
                covariance[j, k] = covariance[k, j] = fitted[k]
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

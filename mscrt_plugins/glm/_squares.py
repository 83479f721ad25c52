"""Compiled loops of least squares. In numpy they are many short calls, for which threads only queue."""

import numpy as np

from mscrt_core.arrays import Floats, Ints, kernel

_EPSILON = float(np.finfo(float).eps)


@kernel
def unit_rows(vectors: Floats) -> Floats:
    """`unit_length` of each row of (m, n)."""
    result = np.empty(vectors.shape)
    count = vectors.shape[1]
    for k in range(len(vectors)):
        row = vectors[k]
        out = result[k]
        mean = error = square = 0.0
        for i in range(count):
            mean += row[i]
        mean /= count
        for i in range(count):
            out[i] = row[i] - mean
        for i in range(count):
            error += out[i]
        error /= count
        for i in range(count):
            out[i] -= error
            square += out[i] * out[i]
        scale = 1 / np.sqrt(square) if np.sqrt(square) > 2 * _EPSILON * np.sqrt(count) * abs(mean) else 0.0
        for i in range(count):
            out[i] *= scale
    return result


@kernel
def cross_products(moving: Floats, fixed: Floats) -> Floats:
    """(batch, m + k, m + k), among the rows of each of `moving` (batch, m, n) and then those of `fixed` (k, n)."""
    batch, width, rows = moving.shape
    size = width + len(fixed)
    result = np.empty((batch, size, size))
    stacked = np.empty((size, rows))
    for k in range(len(fixed)):
        for i in range(rows):
            stacked[width + k, i] = fixed[k, i]
    for b in range(batch):
        for k in range(width):
            for i in range(rows):
                stacked[k, i] = moving[b, k, i]
        np.dot(stacked, stacked.T, result[b])
    return result


@kernel
def sweep(matrices: Floats, pivots: Ints, negligible: float) -> Floats:
    """The sweep operator (Goodnight 1979) on a copy of `matrices` (batch, m, m). Collinear pivots become 0.

    The pivots' block becomes minus its inverse, their rows hold the coefficients of the other columns, and the
    rest holds the cross-products of the residuals.
    """
    swept = matrices.copy()
    size = matrices.shape[1]
    row = np.empty(size)
    for matrix in swept:
        for j in pivots:
            inverse = 1 / matrix[j, j] if matrix[j, j] > negligible else 0.0
            for k in range(size):
                row[k] = matrix[j, k]
            for i in range(size):
                scaled = row[i] * inverse
                for k in range(size):
                    matrix[i, k] -= scaled * row[k]
            for k in range(size):
                matrix[j, k] = matrix[k, j] = row[k] * inverse
            matrix[j, j] = -inverse
    return swept

"""Array operations that families and statistics share. None depends on a column's units or offset."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
"""An array of values."""
Ints = NDArray[np.intp]
"""An array of positions or labels."""
_Function = TypeVar("_Function", bound=Callable[..., Any])
_EPSILON = float(np.finfo(float).eps)
# From so many rows, a basis is found from the columns' correlations, if their least eigenvalue is above this.
_TALL = 4096
_LEAST_EIGENVALUE = 1e-8

COLLINEAR = 1e-7
"""A unit-length column with a shorter residual is a combination of the others.

An offset of 1e8 leaves a column of unit spread with rounding errors near 1e-8, so no smaller bound will do.
"""


def unit_length(values: Floats, axis: int = 0) -> Floats:
    """Centre and scale to length 1, so that a product of two results is a correlation.

    z = (x - mean(x)) / ‖x - mean(x)‖.

    Args:
        values: an array of any shape.
        axis: the one that runs over the rows.

    Returns:
        A new array of the same shape. What is constant up to rounding becomes 0.

    Examples:
        >>> import numpy as np
        >>> from mscrt_core.arrays import unit_length
        >>> unit_length(np.array([1.0, 1.0, 5.0, 5.0])).tolist()
        [-0.5, -0.5, 0.5, 0.5]
    """
    count = values.shape[axis]
    mean = np.add.reduce(values, axis, keepdims=True) / count
    centred = values - mean
    # The second pass removes the rounding error of the first, which grows with the offset.
    centred -= np.add.reduce(centred, axis, keepdims=True) / count
    along = np.moveaxis(centred, axis, -1)
    length = np.sqrt(np.vecdot(along, along)).reshape(mean.shape)
    centred *= 1 / np.where(length > 2 * _EPSILON * count**0.5 * np.abs(mean), length, np.inf)
    return centred


def span(matrix: Floats) -> Floats:
    """Find an orthonormal basis for a regression with an intercept.

    Args:
        matrix: (n, k). Its columns may be collinear, and k may be 0.

    Returns:
        (n, rank), whose first column spans the intercept. `basis @ (basis.T @ x)` is the least-squares fit of x.

    Examples:
        >>> import numpy as np
        >>> from mscrt_core.arrays import span
        >>> span(np.array([[1.0, 2.0], [2.0, 4.0], [4.0, 8.0]])).shape
        (3, 2)
    """
    return _factor(matrix)[0]


def independent_columns(matrix: Floats) -> Ints:
    """Find the columns that are no combination of the intercept and earlier ones.

    Args:
        matrix: (n, k).

    Returns:
        Their positions, in order.

    Examples:
        >>> import numpy as np
        >>> from mscrt_core.arrays import independent_columns
        >>> x = np.arange(5.0)
        >>> independent_columns(np.column_stack([x, 3 - x, x**2])).tolist()
        [0, 2]
    """
    return _factor(matrix)[1][1:] - 1


def _factor(matrix: Floats) -> tuple[Floats, Ints]:
    from scipy.linalg import qr

    rows, width = matrix.shape
    design = np.empty((rows, width + 1), order="F")
    design[:, 0] = rows**-0.5
    step = max(1, 2**20 // rows)
    for start in range(0, width, step):
        design[:, 1 + start : 1 + start + step] = unit_length(matrix[:, start : start + step])
    if width >= rows:
        return _gram_schmidt(design)
    if rows >= _TALL and (least := np.linalg.eigvalsh(gram := design.T @ design)[0]) > _LEAST_EIGENVALUE:
        # Cholesky's factor gives the same basis in a third of the time. A second pass mends what rounding left.
        basis = (np.linalg.inv(np.linalg.cholesky(gram)) @ design.T).T
        if least < _LEAST_EIGENVALUE**0.25:
            basis = (np.linalg.inv(np.linalg.cholesky(basis.T @ basis)) @ basis.T).T
        return basis, np.arange(width + 1)
    basis, triangle = qr(design, mode="economic", overwrite_a=True, check_finite=False)
    if np.abs(np.diagonal(triangle)).min() > COLLINEAR:
        # The signs are Gram-Schmidt's, as below, so that a redundant column does not change the basis.
        basis *= np.sign(np.diagonal(triangle))
        return basis, np.arange(width + 1)
    rotation, kept = _gram_schmidt(triangle)
    return basis @ rotation, kept


def _gram_schmidt(matrix: Floats) -> tuple[Floats, Ints]:
    """Unlike a pivoted QR, this keeps the earliest of the columns that depend on each other."""
    basis = np.empty((min(matrix.shape), len(matrix)))
    kept: list[int] = []
    for position, column in enumerate(matrix.T):
        done = basis[: len(kept)]
        residual = column - (done @ column) @ done
        residual -= (done @ residual) @ done
        if (length := np.linalg.norm(residual)) > COLLINEAR:
            basis[len(kept)] = residual / length
            kept.append(position)
            if len(kept) == len(basis):
                break
    return basis[: len(kept)].T, np.array(kept)


def strata(values: Floats) -> Ints:
    """Label the rows, equal rows alike.

    Args:
        values: (n, k), for any k. With no columns, all rows are alike.

    Returns:
        (n,) labels 0, 1, ...

    Examples:
        >>> import numpy as np
        >>> from mscrt_core.arrays import strata
        >>> strata(np.array([[0.0, 1.0], [2.0, 1.0], [0.0, 1.0]])).tolist()
        [0, 1, 0]
    """
    labels = np.zeros(len(values), dtype=np.intp)
    # Sorting keeps the labels below n, where a mixed-radix code would overflow. One column and then a few at a
    # time, as the first ones often tell all rows apart.
    for start in range(-15, values.shape[1], 16):
        keys = np.vstack([labels, values[:, max(start, 0) : start + 16].T])
        order = np.lexsort(keys[::-1])
        labels[order] = np.cumsum(np.diff(keys[:, order], axis=1, prepend=keys[:, order[:1]]).any(axis=0))
        if labels.max(initial=0) == len(values) - 1:
            break
    return labels


def kernel(function: _Function) -> _Function:
    """Compile with numba, releasing the GIL. Sums may be reordered; NaN and infinity keep their meaning.

    numba caches the machine code beside the source or in the user's cache folder, and compiles it anew when that source
    file changes. Where neither can be written, it compiles in each process. Decorate in a module that is imported on
    first use.

    Args:
        function: one that numba can compile without Python objects.

    Returns:
        The same function, which compiles on its first call.

    Examples:
        >>> from mscrt_core.arrays import kernel
        >>> @kernel
        ... def triangle(count):
        ...     return sum(range(count + 1))
        >>> triangle(4)
        10
    """
    import numba

    compiled = numba.njit(nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")(function)
    with suppress(RuntimeError):
        compiled.enable_caching()
    return cast(_Function, compiled)

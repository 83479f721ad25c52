"""Choosing the curved terms by looking at the target, and staying exact.

Take the target's coefficients on an orthonormal basis of many terms. Where the true mean has no part in a term,
the coefficient's sign is a fair coin, independent of all the sizes. So the copies keep every size, and the choice
is made from the sizes alone, which the data and the copies then share. A term that is chosen keeps its sign too,
which costs a degree of freedom. The others get random signs, which costs next to nothing.
"""

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import COLLINEAR, Floats, independent_columns, span
from mscrt_plugins._fitting.terms import curved_terms

# Terms are held unseen while they take at most this share of the rows, as the power lost is then negligible.
_HELD_ANYWAY = 0.02
# Holding a term set in vain costs some power, and missing one costs validity, so its level is lenient.
_SET_LEVEL, _TERM_LEVEL = 0.05, 0.005


def adaptive_basis(given: Columns, target: Floats) -> tuple[Floats, int, list[str]]:
    """Return a basis (n, rank), how many of its first columns to hold, and what those span beyond the linear terms."""
    rows, linear = given.rows, len(independent_columns(given.matrix)) + 1
    term_sets = dict(curved_terms(given, local=False))
    names = np.repeat(["", *term_sets], [given.matrix.shape[1], *(terms.shape[1] for terms in term_sets.values())])
    matrix = np.hstack([given.matrix, *term_sets.values()])
    del term_sets
    basis = span(matrix)
    names = np.append("", names if basis.shape[1] > len(names) else names[independent_columns(matrix)])
    del matrix
    coefficients, freedom = basis.T @ target, rows - basis.shape[1]
    sizes, degrees = _sizes(coefficients, target - basis @ coefficients, np.linalg.norm(target, axis=0))
    whole = linear
    for name in dict.fromkeys(names[linear:].tolist()):
        term_set = np.flatnonzero(names == name)
        if term_set[-1] - linear < _HELD_ANYWAY * rows or _needed(sizes[term_set], degrees, freedom):
            # The basis is orthogonal, so it spans a term set only together with those before it.
            whole = term_set[-1] + 1
    held = _chance(sizes, degrees, degrees * freedom) < _TERM_LEVEL
    words = list(dict.fromkeys(names[linear:whole].tolist()))
    if further := held[whole:].sum():
        words.append(f"{further} other curved term{'s' * int(further > 1)} that the target showed")
    held[:whole] = True
    return basis[:, np.argsort(~held, kind="stable")], int(held.sum()), words


def _sizes(coefficients: Floats, residuals: Floats, lengths: Floats) -> tuple[Floats, float]:
    """Each term's mean squared coefficient in units of the noise, and the independent columns that it averages."""
    noise = np.maximum(np.linalg.norm(residuals, axis=0), COLLINEAR * lengths)
    correlation = (residuals / noise).T @ (residuals / noise)
    degrees = np.trace(correlation) ** 2 / max(np.square(correlation).sum(), COLLINEAR)
    return np.square(coefficients / noise).mean(axis=1) * (len(residuals) - len(coefficients)), max(degrees, 1)


def _needed(sizes: Floats, degrees: float, freedom: int) -> bool:
    """Whether the terms of a set are too large together. One that stands out counts as if it barely did."""
    from scipy.special import fdtri

    capped = np.minimum(sizes, fdtri(degrees, degrees * freedom, 1 - _TERM_LEVEL))
    return bool(_chance(capped.mean(), degrees * len(sizes), degrees * freedom) < _SET_LEVEL)


def _chance(ratio: Floats, above: float, below: float) -> Floats:
    from scipy.special import fdtrc

    return fdtrc(above, below, ratio)

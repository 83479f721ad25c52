"""Ridge regressions on the given columns and their curved terms, from the stiffest to the most supple."""

from collections.abc import Iterator

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import Floats, span, unit_length
from mscrt_plugins._fitting.terms import curved_terms

# For terms of unit length: one that is orthogonal to the others keeps from 9% to all but 0.01% of its coefficient.
_PENALTIES = np.array([10, 1, 0.1, 0.003, 0.0001])
# Directions that are weaker than this would be shrunk to nothing by the least penalty.
_WEAKEST = 1e-7


def smoothers(given: Columns) -> Iterator[tuple[Floats, Floats]]:
    linear = span(given.matrix)
    yield linear[:, :1], np.ones((1, 1))
    if linear.shape[1] == 1:
        return
    yield linear, np.ones((1, linear.shape[1]))
    yield _ridge(linear[:, :1], given.matrix)
    term_sets = list(dict(curved_terms(given)).values())
    # The first term set, the first two, and all: each more costs a factorization, and seldom narrows an interval.
    for count in sorted({1, 2, len(term_sets)} & set(range(1, len(term_sets) + 1))):
        yield _ridge(linear, np.hstack(term_sets[:count]))


def _ridge(free: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """Fit the orthonormal columns of `free` in full, and shrink what the `terms` add to them."""
    terms = unit_length(terms)
    terms -= free @ (free.T @ terms)
    wide = terms.shape[1] > len(terms)
    strength, axes = np.linalg.eigh(terms @ terms.T if wide else terms.T @ terms)
    strength, axes = strength[strength > _WEAKEST], axes[:, strength > _WEAKEST]
    basis = axes if wide else terms @ (axes / np.sqrt(strength))
    shares = strength / (strength + _PENALTIES[:, None])
    return np.hstack([free, basis]), np.hstack([np.ones((len(shares), free.shape[1])), shares])

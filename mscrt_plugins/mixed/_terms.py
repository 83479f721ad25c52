"""The terms in which a discrete column's log-odds are linear, and those against which that is checked."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
from attrs import evolve

from mscrt_core import Columns, one_hot
from mscrt_core.arrays import Floats, span, unit_length

_ROWS_PER_TERM = 5
_MOST_TERMS = 60
"""Curved terms stop here, as every exchange of two rows costs time in proportion to the terms."""


def model_basis(neighbours: Columns, reserved: int) -> Floats:
    """Orthonormal basis (n, d) of the intercept, the neighbours, and each kind of curved term that fits.

    `reserved` terms will be added by the caller.
    """
    room = min(neighbours.rows // _ROWS_PER_TERM, _MOST_TERMS) - reserved
    basis = span(neighbours.matrix)
    # Squares are needed so often that they are admitted on fewer rows.
    squares = _of_kind(neighbours, "continuous", "discrete").matrix ** 2
    if basis.shape[1] + squares.shape[1] + reserved <= min(neighbours.rows // 3, 2 * _MOST_TERMS):
        basis = span(np.hstack([basis[:, 1:], squares]))
    for terms in _curved_terms(neighbours, room) if basis.shape[1] < room else ():
        if terms.shape[1] and (wider := span(np.hstack([basis[:, 1:], terms]))).shape[1] <= room:
            basis = wider
    return basis


def _curved_terms(neighbours: Columns, room: int) -> Iterator[Floats]:
    """Kinds of term (n, k), the most often needed first."""
    ranks = _ranks(_of_kind(neighbours, "continuous").values)
    if len(neighbours) * (len(neighbours) - 1) / 2 <= room:
        linear = [neighbours.take([j]).matrix for j in range(len(neighbours))]
        if sum(a.shape[1] * b.shape[1] for a, b in combinations(linear, 2)) <= 4 * room:
            yield np.hstack([ranks[:, :0], *(_products(a, b) for a, b in combinations(linear, 2))])
    discrete = _of_kind(neighbours, "discrete")
    codes = [np.unique(values, return_inverse=True)[1] for values in discrete.values.T]
    if codes:
        yield one_hot(np.column_stack(codes).astype(float), [evolve(each, kind="categorical") for each in discrete])
    for frequency in range(1, 17):
        yield np.cos(frequency * np.pi * ranks)


def rival_terms(neighbours: Columns) -> Iterator[tuple[str, Floats]]:
    """Bounded terms (n, k) that the model may lack, each with a phrase for a warning."""
    trends = []
    for position, column in enumerate(neighbours):
        one = neighbours.take([position])
        if column.kind == "categorical":
            trends.append((column.name, one.matrix[:, :8]))
            continue
        ranks = _ranks(one.values)
        trends.append((column.name, unit_length(ranks)))
        frequencies = np.arange(1, 25 if column.kind == "continuous" else min(len(column.levels), 9))
        yield f"a curve in {column.name!r}", np.cos(np.pi * ranks * frequencies)
    for (first, a), (second, b) in islice(combinations(trends, 2), 500):
        yield f"an interaction of {first!r} and {second!r}", _products(a, b)


def _of_kind(columns: Columns, *kinds: str) -> Columns:
    return columns.take([j for j, column in enumerate(columns) if column.kind in kinds])


def _products(a: Floats, b: Floats) -> Floats:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def _ranks(values: Floats) -> Floats:
    """Mid-ranks within each column of (n, k), scaled into (0, 1)."""
    from scipy.stats import rankdata

    return (rankdata(values, axis=0) - 0.5) / len(values)

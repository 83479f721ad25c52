"""The terms in which a discrete column's log-odds are linear, and those against which that is checked."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
from attrs import evolve

from mscrt_core import Column, Columns, one_hot
from mscrt_core.arrays import Floats, span, unit_length

_ROWS_PER_TERM = 5
_MOST_TERMS = 60
"""Curved terms stop here, as every exchange of two rows costs time in proportion to the terms."""


def model_basis(neighbours: Columns, reserved: int) -> Floats:
    """Orthonormal basis (n, d) of the intercept, the neighbours, and each kind of curved term that fits.

    `reserved` terms will be added by the caller.
    """
    room = min(neighbours.rows // _ROWS_PER_TERM, _MOST_TERMS) - reserved
    kept = [neighbours.matrix]
    width = 1 + sum(max(column.width - 1, 1) for column in neighbours)
    # Squares are needed so often that they are admitted on fewer rows.
    bendable = [j for j, column in enumerate(neighbours) if column.kind == "continuous" or _is_graded(column, 3)]
    if width + len(bendable) + reserved <= min(neighbours.rows // 3, 2 * _MOST_TERMS):
        kept.append(neighbours.take(bendable).matrix ** 2)
        width += len(bendable)
    for terms in _curved_terms(neighbours, room) if width < room else ():
        if width + terms.shape[1] <= room:
            kept.append(terms)
            width += terms.shape[1]
    return span(np.hstack(kept))


def _is_graded(column: Column, levels: int) -> bool:
    return column.kind == "discrete" and len(column.levels) >= levels


def _curved_terms(neighbours: Columns, room: int) -> Iterator[Floats]:
    """Kinds of term (n, k), the most often needed first."""
    ranks = _ranks(neighbours.take([j for j, column in enumerate(neighbours) if column.kind == "continuous"]).values)
    if len(neighbours) * (len(neighbours) - 1) / 2 <= room:
        linear = [neighbours.take([j]).matrix for j in range(len(neighbours))]
        if sum(a.shape[1] * b.shape[1] for a, b in combinations(linear, 2)) <= room:
            yield np.hstack([ranks[:, :0], *(_products(a, b) for a, b in combinations(linear, 2))])
    discrete = neighbours.take([j for j, column in enumerate(neighbours) if _is_graded(column, 4)])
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


def _products(a: Floats, b: Floats) -> Floats:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def _ranks(values: Floats) -> Floats:
    """Mid-ranks within each column of (n, k), scaled into (0, 1)."""
    from scipy.stats import rankdata

    return (rankdata(values, axis=0) - 0.5) / len(values)

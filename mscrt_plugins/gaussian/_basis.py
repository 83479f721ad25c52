"""The functions of the given columns that a target is regressed on.

Curved terms depend on the given columns alone, so the model only grows and the test stays exact. Each term
costs the copies one degree of freedom, which is why the rows set a budget.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from attrs import Attribute

from mscrt_core import Columns, InputError
from mscrt_core.arrays import Floats, independent_columns, span

_ROWS_RESERVED = 50
_ROWS_PER_TERM = 4
_MOST_TERMS = 200
_MOST_CELLS = 2e7


def check_basis(instance: object, attribute: "Attribute[str]", value: object) -> None:
    if value not in ("linear", "curved"):
        raise InputError(f"basis must be 'linear' or 'curved', not {value!r}.")


def given_basis(given: Columns, basis: str, bases_held: int = 1) -> tuple[Floats, bool]:
    """Return an orthonormal basis (n, rank), intercept first, and whether it has curved terms."""
    matrix = given.matrix
    linear = span(matrix)
    budget = (given.rows - _ROWS_RESERVED - linear.shape[1] + 1) / _ROWS_PER_TERM
    if basis == "linear" or budget < 1:
        return linear, False
    if linear.shape[1] <= matrix.shape[1]:
        matrix = matrix[:, independent_columns(matrix)]
    terms = list(_curved_terms(matrix, min(budget, _MOST_TERMS, _MOST_CELLS / (given.rows * bases_held))))
    if not terms:
        return linear, False
    matrix = np.column_stack([matrix, *terms])
    # At 100,000 rows each of these takes hundreds of megabytes.
    del linear, terms
    return span(matrix), True


def _curved_terms(matrix: Floats, budget: float) -> Iterator[Floats]:
    """Squares, cubes, products, then spline knots. A tier is taken for all columns or for none."""
    distinct = 1 + (np.diff(np.sort(matrix, axis=0), axis=0) > 1e-6).sum(axis=0)

    def columns_with(levels: int) -> list[Floats]:
        return [column for column, count in zip(matrix.T, distinct.tolist(), strict=True) if count >= levels]

    smooth, width = columns_with(10), matrix.shape[1]
    tiers = [
        (len(columns_with(3)), (column**2 for column in columns_with(3))),
        (len(columns_with(4)), (column**3 for column in columns_with(4))),
        (width * (width - 1) // 2, (one * other for one, other in combinations(matrix.T, 2))),
        (3 * len(smooth), _knots(smooth, (0.25, 0.5, 0.75))),
        (4 * len(smooth), _knots(smooth, (0.1, 0.375, 0.625, 0.9))),
    ]
    for size, terms in tiers:
        if size <= budget:
            budget -= size
            yield from terms


def _knots(columns: list[Floats], quantiles: tuple[float, ...]) -> Iterator[Floats]:
    for column in columns:
        for knot in np.quantile(column, quantiles):
            # With the cubic, this spans a cubic spline; unlike max(0, x - knot) it never vanishes to rounding.
            yield np.abs(column - knot) ** 3


def describe_mean(curved: bool) -> str:
    return "a smooth function of" if curved else "linear in"

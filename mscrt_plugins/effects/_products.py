"""Columns that the user made as the product of two others, in order to test an interaction.

Given its factors a product cannot vary, nor can a factor given the product and the other. So the test is frozen.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import COLLINEAR, Floats, Ints, span, unit_length
from mscrt_core.engine import FinishedTest

# Triples are sought on so many rows, and then confirmed on all. On fewer than the last number, any might fit.
_ROWS = 256
_FEWEST_ROWS = 12
# These bound the time: the target's columns that are looked at, the others, and those where one factor is known.
_MOST_TARGETS = 16
_MOST_TERMS = 128
_MOST_BESIDE = 2048
_MOST_CONFIRMED = 64
# The share of its variance that may be left of a product, which a file holds to a few digits only.
_ROUNDING = 1e-6
_LOW_MOBILITY = 0.1


class Product(NamedTuple):
    """Positions in a table: `column` is a combination of 1, `first`, `second` and their product, and needs that."""

    column: int
    first: int
    second: int


class ProductCheck:
    """Says why a test is frozen where a product is the cause, and what tests an interaction."""

    def check_test(self, test: FinishedTest) -> Iterator[str]:
        covariates = test.target.covariates
        if test.study.response is not None and test.target.mobility.min() < _LOW_MOBILITY:
            given = covariates.given.take(_ends(len(covariates.given), _MOST_TERMS))
            table = Columns(np.hstack([covariates.target, given.values]), [*covariates.layout.target, *given])
            yield from product_warnings(table, np.arange(len(covariates.layout.target)))


def product_warnings(table: Columns, target: Ints) -> Iterator[str]:
    """Of the first product that the columns at `target` have a part in, unless they hold both it and a factor."""
    for product in products(table, target):
        column, first, second = (table[j].name for j in product)
        if product.column in target and (product.first in target or product.second in target):
            continue
        harm = "it cannot vary given them" if product.column in target else f"{first!r} can hardly vary given it"
        yield (
            f"The column {column!r} is the product of {first!r} and {second!r}, so {harm}. Leave it out. To test "
            f"whether the effect of {first!r} differs with {second!r}, use explain with target={first!r} and "
            f"by={second!r} (mscrt explain --by)."
        )
        return


def products(table: Columns, target: Ints, partner: int | None = None) -> Iterator[Product]:
    """Those in which a column at `target` is the product or its first factor. A `partner` must be the second."""
    if table.rows < _FEWEST_ROWS:
        return
    target = target[:_MOST_TARGETS]
    positions = np.union1d(target, _ends(len(table), _MOST_TERMS if partner is None else _MOST_BESIDE))
    positions = positions if partner is None else np.union1d(positions, [partner])
    part = table.take(positions)
    owners = np.repeat(positions, [column.width for column in part])
    terms = part.matrix
    sample = terms[np.unique(np.linspace(0, table.rows - 1, _ROWS).astype(np.intp))]
    own = np.flatnonzero(np.isin(owners, target))
    others = _ends(len(owners), 2 * _MOST_TERMS) if partner is None else np.flatnonzero(owners == partner)
    seen: set[Product] = set()
    for number, triple in enumerate(_candidates(sample, own[:_MOST_TARGETS], others, as_product=partner is None)):
        product = Product(*owners[list(triple)].tolist())
        if number >= _MOST_CONFIRMED * len(target):
            return
        if len(set(product)) == 3 and product not in seen and _is_product(*terms[:, triple].T):
            seen.add(product)
            yield product


def _ends(count: int, most: int) -> Ints:
    """All positions or, of too many, the first and last ones: a column that the user adds stands last."""
    return np.arange(count) if count <= most else np.append(np.arange(most // 2), np.arange(count - most // 2, count))


def _candidates(sample: Floats, own: Ints, others: Ints, *, as_product: bool) -> Iterator[tuple[int, int, int]]:
    """Triples (product, factor, factor) of the columns of `sample`, with one of `own` in the first or second place."""
    scores = unit_length(sample)
    for first in others.tolist() if as_product else ():
        seconds = others[others > first]
        for second, column in np.argwhere(_needs_product(scores, first, seconds, own)):
            yield int(own[column]), first, int(seconds[second])
    for first in own.tolist():
        for second, column in np.argwhere(_needs_product(scores, first, others, np.arange(scores.shape[1]))):
            yield int(column), first, int(others[second])


def _needs_product(scores: Floats, first: int, seconds: Ints, columns: Ints) -> Floats:
    """(seconds, columns): whether a column is a combination of the two and their product, and not of the two alone."""
    basis = span(scores[:, [first]])

    def beyond(values: Floats) -> Floats:
        return values - basis @ (basis.T @ values)

    outcomes = beyond(scores[:, columns])
    mains = _directions(beyond(scores[:, seconds]))
    crossed = beyond(scores[:, [first]] * scores[:, seconds])
    crossed = _directions(crossed - mains * np.sum(mains * crossed, axis=0))
    left = np.square(outcomes).sum(axis=0) - np.square(mains.T @ outcomes)
    return np.asarray((left > _ROUNDING) & (left - np.square(crossed.T @ outcomes) < _ROUNDING * np.sqrt(left.clip(0))))


def _directions(values: Floats) -> Floats:
    """Of length 1, or 0 where only rounding error is left."""
    lengths = np.linalg.norm(values, axis=0)
    return np.asarray(values / np.where(lengths > COLLINEAR / len(values), lengths, np.inf))


def _is_product(column: Floats, first: Floats, second: Floats) -> bool:
    scores = unit_length(np.column_stack([column, first, second]))
    return bool(_needs_product(scores, 1, np.array([2]), np.array([0]))[0, 0])

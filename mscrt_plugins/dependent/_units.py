"""Columns that are constant in the levels of a factor. Each level is one row, which other factors may still group."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mscrt_core.arrays import Floats, Ints
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.keeping import kept_with_argument


def by_unit(structure: Structure, target: Floats, columns: Sequence[int]) -> Iterator[tuple[list[int], Ints]]:
    """Yield the `columns` that are constant in the same factors, with (n,) labels of the units that those form."""
    factors = (structure.clusters, *structure.factors)
    constant = np.array([~structure.varies_within(target[:, columns], each) for each in factors]).T
    for pattern in np.unique(constant, axis=0):
        own = [j for j, its in zip(columns, constant, strict=True) if (its == pattern).all()]
        yield own, _linked([each for each, taken in zip(factors, pattern, strict=True) if taken])


def _linked(factors: Sequence[Ints]) -> Ints:
    """Labels of the sets of rows that some chain of shared levels joins."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    labels = factors[0]
    for other in factors[1:]:
        count = labels.max() + 1
        links = coo_array((np.ones(len(labels)), (labels, count + other)), (count + other.max() + 1,) * 2)
        labels = connected_components(links, directed=False)[1][labels].astype(np.intp)
    return labels


def above(structure: Structure, units: Ints) -> tuple[Ints, Structure | None]:
    """The `units` (n,), numbered anew in the order of the structure that they have, or None if they are independent.

    A unit belongs to the level that holds most of its rows, as a pupil who changes school once does.
    """
    count = int(units.max()) + 1
    factors = list[Ints]()
    for labels in (structure.clusters, *structure.factors):
        cells, rows = np.unique(units * (labels.max() + 1) + labels, return_counts=True)
        owners, levels = np.divmod(cells, labels.max() + 1)
        fullest = np.lexsort((rows, owners))[np.cumsum(np.bincount(owners)) - 1]
        usual = np.unique(levels[fullest], return_inverse=True)[1]
        if 2 * rows[fullest].sum() > len(units) and 0 < usual.max() < count - 1:
            factors.append(usual)
    if not factors and not structure.kinship:
        return units, None
    first, *others = sorted(factors, key=lambda each: -each.max()) or [np.arange(count)]
    order = np.argsort(first, kind="stable")
    units = np.argsort(order)[units]
    kinship = structure.kinship and _kinship_of_means(structure.kinship, units)
    others = [each[order] for each in others]
    # Where fixed levels would take over half of the few units, most have none to be compared with.
    taken = sum(int(each.max()) + 1 for each in factors)
    evidence = "both" if structure.evidence == "auto" and 2 * taken > count else structure.evidence
    return units, Structure(first[order], factors=tuple(others), kinship=kinship, evidence=evidence)


def _kinship_of_means(kinship: Any, units: Ints) -> Any:
    """The last is kept, as the targets of a selection or a screen ask for the same."""
    last = _last_means(kinship)
    known, found = last.get("means", ((), None))
    if not np.array_equal(known, units):
        order = np.argsort(units, kind="stable")
        sizes = np.bincount(units)
        starts = np.cumsum(sizes) - sizes
        sums = np.add.reduceat(np.add.reduceat(kinship.matrix[order], starts)[:, order], starts, axis=1)
        found = type(kinship)(sums / np.outer(sizes, sizes))
        last["means"] = units, found
    return found


@kept_with_argument
def _last_means(kinship: Any) -> dict[str, Any]:
    return {}

"""The pairs of a concordance, counted in n log n steps with Fenwick's (1994) tree of partial sums."""

from typing import Any

import numpy as np

from mscrt_core.arrays import Floats, Ints, kernel


@kernel
def _add(tree: Floats, rank: int, weight: float) -> None:
    rank += 1
    while rank < len(tree):
        tree[rank] += weight
        rank += rank & -rank


@kernel
def _below(tree: Floats, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@kernel
def count_pairs(entries: Ints, exits: Ints, failed: Any, ranks: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """A pair is a row that `failed` at a time t and one with entry ≤ t < exit.

    Return the weights (n,) of each row's concordant pairs, in which the first ranks higher, and of all its pairs.
    """
    count = len(ranks)
    top = ranks.max() + 1
    at_risk = np.zeros(top + 1)
    failures = np.zeros(top + 1)
    concordant = np.zeros(count)
    pairs = np.zeros(count)
    # At one time, rows enter, then leave, and then those that have failed are compared with the rest.
    for step in np.argsort(np.concatenate((3 * entries, 3 * exits + 1, 3 * exits + 2))):
        stage, row = divmod(step, count)
        rank = ranks[row]
        weight = weights[row]
        if stage < 2:
            sign = 2 * stage - 1
            total = _below(failures, top)
            concordant[row] += sign * weight * (total - (_below(failures, rank) + _below(failures, rank + 1)) / 2)
            pairs[row] += sign * weight * total
            _add(at_risk, rank, -sign * weight)
        elif failed[row]:
            concordant[row] += weight * (_below(at_risk, rank) + _below(at_risk, rank + 1)) / 2
            pairs[row] += weight * _below(at_risk, top)
            _add(failures, rank, weight)
    return concordant, pairs

"""The compiled loops over clusters, series and the nodes of a tree."""

from typing import Any

import numpy as np

from mscrt_core.arrays import Floats, Ints, kernel

SMALLEST_LEAF = 3
# Standard scores that differ by less are equal but for rounding. Nor may rounding choose among equally good splits.
_TIED = 1e-7
_CLEARLY = 1 + 1e-6


@kernel
def remove_by_run(values: Floats, starts: Ints, sizes: Ints, unit: Floats) -> None:
    """Take each run's part of `unit` (n,) out of each of `values` (k, n), in place."""
    for own in values:
        for run, start in enumerate(starts):
            product = 0.0
            for row in range(start, start + sizes[run]):
                product += own[row] * unit[row]
            for row in range(start, start + sizes[run]):
                own[row] -= product * unit[row]


@kernel
def accumulate(values: Floats, carried: Floats) -> None:
    """Add to each row of `values` (k, n) its share `carried` (n,) of the row before, in place."""
    for own in values:
        for row in range(1, len(own)):
            own[row] += carried[row] * own[row - 1]


@kernel
def sum_by_level(values: Floats, labels: Ints, loadings: Floats, levels: int) -> Floats:
    """Map (k, n) to (k, levels): the sums of `values` times `loadings` (n,) over the rows of each level."""
    sums = np.zeros((len(values), levels))
    for j in range(len(values)):
        own, total = values[j], sums[j]
        for row in range(len(own)):
            total[labels[row]] += own[row] * loadings[row]
    return sums


@kernel
def add_by_level(values: Floats, labels: Ints, loadings: Floats, effects: Floats) -> None:
    """Add to each row of `values` (k, n) its level's one of `effects` (k, levels) times its loading, in place."""
    for j in range(len(values)):
        own, effect = values[j], effects[j]
        for row in range(len(own)):
            own[row] += effect[labels[row]] * loadings[row]


@kernel
def grow_tree(
    values: Floats, order: Any, columns: Ints, scores: Floats, weights: Floats, least_gain: float, depth: int
) -> tuple[Ints, Ints, Floats]:
    """Grow a regression tree, one level at a time, by the splits that gain at least `least_gain` in squares.

    `values` (m, n) are the factors and `order` (m, n) their rows in ascending order, of which the `columns` are tried.
    `scores` (n, k) are the outcomes times the `weights` (n,). Return each row's leaf (n,), and each node's parent and
    the gain of its split. A node's number is above its parent's.
    """
    rows, outputs = scores.shape
    nodes = np.zeros(rows, np.intp)
    parents = np.zeros(2 * rows, np.intp)
    gains = np.zeros(2 * rows)
    first, last = 0, 1
    for _ in range(depth):
        count = last - first
        # For each node of this level: its rows, its weight, and its sums of scores.
        totals = np.zeros((count, 2 + outputs))
        for row in range(rows):
            if nodes[row] >= first:
                _add_row(totals, nodes[row] - first, row, scores, weights)
        best = np.full(count, least_gain)
        best_column = np.full(count, -1)
        best_cut = np.zeros(count)
        for column in columns:
            below = np.zeros((count, 2 + outputs))
            previous = np.zeros(count)
            for row in order[column]:
                node = nodes[row] - first
                if node < 0:
                    continue
                distinct = values[column, row] > previous[node] + _TIED
                if distinct and SMALLEST_LEAF <= below[node, 0] <= totals[node, 0] - SMALLEST_LEAF:
                    share = below[node, 1] / totals[node, 1]
                    squares = 0.0
                    for k in range(2, 2 + outputs):
                        squares += (below[node, k] - share * totals[node, k]) ** 2
                    variance = below[node, 1] * (1 - share) + _TIED
                    if squares > _CLEARLY * best[node] * variance:
                        best[node] = squares / variance
                        best_column[node] = column
                        best_cut[node] = previous[node]
                previous[node] = values[column, row]
                _add_row(below, node, row, scores, weights)
        split = np.flatnonzero(best_column >= 0)
        children = np.zeros(count, np.intp)
        for number, node in enumerate(split):
            children[node] = last + 2 * number
            parents[children[node] : children[node] + 2] = first + node
            gains[first + node] = best[node]
        for row in range(rows):
            node = nodes[row] - first
            if node >= 0 and children[node]:
                nodes[row] = children[node] + (values[best_column[node], row] > best_cut[node])
        first, last = last, last + 2 * len(split)
        if first == last:
            break
    return nodes, parents[:last], gains[:last]


@kernel
def _add_row(sums: Floats, node: int, row: int, scores: Floats, weights: Floats) -> None:
    sums[node, 0] += 1
    sums[node, 1] += weights[row]
    for k in range(scores.shape[1]):
        sums[node, 2 + k] += scores[row, k]


@kernel
def prune_tree(parents: Ints, gains: Floats, penalty: float) -> Ints:
    """Map each node to the leaf 0, 1, ... that holds it in the subtree of the highest gain less `penalty` per split."""
    worth = gains - penalty
    for node in range(len(parents) - 1, 0, -1):
        worth[parents[node]] += max(worth[node], 0)
    leaves = np.full(len(parents), -1)
    count = 0
    for node in range(len(parents)):
        if node and leaves[parents[node]] >= 0:
            leaves[node] = leaves[parents[node]]
        elif worth[node] <= 0:
            leaves[node] = count
            count += 1
    return leaves

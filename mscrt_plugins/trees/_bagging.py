"""Many trees on bootstrap samples, each judged on the rows that it left out. Compiled.

numba's cache notices changes to this file only: after editing a kernel that it calls, delete `__pycache__`.
"""

import numpy as np

from mscrt_core.arrays import Floats, kernel
from mscrt_plugins.trees._bits import ONE, Indices, Words, below, signed
from mscrt_plugins.trees._tree import COLUMN, CUT, LEFT, Ranked, Tree, empty_tree, grow


@kernel
def bag(
    data: Ranked,
    response: Floats,
    seeds: Words,
    tries: int,
    node_size: int,
    rises: Floats,
    totals: Floats,
    votes: Floats,
) -> None:
    """Grow a tree for each seed, and add what its out-of-bag rows show to the last three arguments.

    `rises` (t,) gains the rise in mean squared error from permuting each of the first t columns.
    `totals` (n, k) gains the predictions, and `votes` (n,) their number. A seed fixes the sample and the
    permutations, whatever the data.
    """
    tree = empty_tree(data, response.shape[1])
    for seed in seeds:
        stream = np.full(1, seed)
        counts = np.zeros(len(response))
        for _ in range(len(counts)):
            counts[below(stream, len(counts))] += 1
        unseen = np.flatnonzero(counts == 0).astype(np.uint32)
        if len(unseen) == 0:
            continue
        grow(tree, data, response, counts, tries, node_size, ~stream)
        leaves = _descend(tree, data, unseen, -1, unseen)
        for i, row in enumerate(unseen):
            votes[row] += 1
            for k in range(response.shape[1]):
                totals[row, k] += tree.means[leaves[i], k]
        error = _error(tree.means, leaves, response, unseen)
        for column in range(len(rises)):
            leaves = _descend(tree, data, unseen, column, _shuffled(unseen, stream))
            rises[column] += _error(tree.means, leaves, response, unseen) - error


@kernel
def _shuffled(rows: Indices, stream: Words) -> Indices:
    shuffled = rows.copy()
    for i in range(1, len(rows)):
        j = below(stream, i + 1)
        shuffled[i], shuffled[j] = shuffled[j], shuffled[i]
    return shuffled


@kernel
def _descend(tree: Tree, data: Ranked, rows: Indices, permuted: int, donors: Indices) -> Indices:
    """The leaf of each row, when its value in the column `permuted` is that of its donor.

    All rows step down together, so that the processor neither waits for one row nor guesses where it ends.
    """
    (ranks, _, levels) = data
    (nodes, _, right_levels) = tree
    at = np.zeros(len(rows), np.uint32)
    active = np.arange(len(rows)).astype(np.uint32)
    count = len(rows) if nodes[0, LEFT] else 0
    while count:
        kept = np.uint64(0)
        for position in range(count):
            i = active[position]
            node = at[i]
            row = rows[i]
            donor = donors[i]
            column = nodes[node, COLUMN]
            rank = ranks[column, donor if column == permuted else row]
            right = rank > nodes[node, CUT]
            if levels[column]:
                right = (right_levels[node, rank >> 6] >> np.uint64(rank & 63)) & ONE == ONE
            node = np.uint32(nodes[node, LEFT] + right)
            at[i] = node
            active[kept] = i
            kept += np.uint64(nodes[node, LEFT] != 0)
        count = signed(kept)
    return at


@kernel
def _error(means: Floats, leaves: Indices, response: Floats, rows: Indices) -> float:
    total = 0.0
    for k in range(response.shape[1]):
        for i in range(len(rows)):
            total += (response[rows[i], k] - means[leaves[i], k]) ** 2
    return total / len(rows)

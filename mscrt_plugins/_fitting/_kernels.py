"""The compiled loops over clusters, series and the nodes of a tree."""

from typing import Any

import numpy as np

from mscrt_core.arrays import Floats, Ints, kernel

SMALLEST_LEAF = 3
_DEPTH = 24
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
        own = values[j]
        total = sums[j]
        for row in range(len(own)):
            total[labels[row]] += own[row] * loadings[row]
    return sums


@kernel
def add_by_level(values: Floats, labels: Ints, loadings: Floats, effects: Floats) -> None:
    """Add to each row of `values` (k, n) its level's one of `effects` (k, levels) times its loading, in place."""
    for j in range(len(values)):
        own = values[j]
        effect = effects[j]
        for row in range(len(own)):
            own[row] += effect[labels[row]] * loadings[row]


@kernel
def grow_tree(
    values: Floats, bins: Any, exact: Any, columns: Ints, starts: Ints, sums: Floats, least_gain: float, fewest: int
) -> tuple[Ints, Ints, Floats]:
    """Grow a regression tree by the splits that gain at least `least_gain` in squares, in nodes of the `fewest` rows.

    Of the `values` (m, n) and their `bins` (n, m), the `columns` are tried. Those begin at `starts` in a histogram.
    `sums` (n, 2 + k) hold 1, each row's weight, and its outcomes times that. The histogram finds the best column and
    bin, and the rows of the two bins at that place the cut, unless the column's bins are `exact`. Only the smaller
    child is counted anew (Ke et al. 2017). Return each row's leaf (n,), and each node's parent and the gain of its
    split. A node's number is above its parent's.
    """
    rows, width = sums.shape
    order = np.arange(rows)
    spare = np.empty(rows, np.intp)
    nodes = np.zeros(rows, np.intp)
    parents = np.zeros(2 * rows, np.intp)
    gains = np.zeros(2 * rows)
    count = 1
    total = np.empty(width)
    below = np.empty(width)
    # The nodes that wait, each with its number, the ends of its rows in `order`, its depth, and its histogram.
    waiting = [(0, 0, rows, 0)]
    histograms = np.empty((_DEPTH + 2, starts[-1], width))
    _count(histograms[0], order, bins, columns, starts, sums)
    while waiting:
        node, start, end, depth = waiting.pop()
        own = order[start:end]
        histogram = histograms[len(waiting)]
        place = -1
        last = 0
        if depth < _DEPTH and len(own) >= fewest:
            _add_up(total, histogram[: starts[1]])
            place, last = _best_bin(histogram, starts, total, below, least_gain)
        if place < 0:
            for row in own:
                nodes[row] = node
            continue
        column = columns[place]
        cells = histogram[starts[place] : starts[place + 1]]
        _add_up(below, cells[: last + exact[column]])
        if exact[column]:
            gains[node] = _gain(below, total)
            middle = start + _partition(own, spare, bins[:, column], last)
        else:
            following = last + 1
            while not cells[following, 0]:
                following += 1
            gains[node], cut = _best_cut(own, values[column], bins[:, column], last, following, sums, below, total)
            middle = start + _partition(own, spare, values[column], cut)
        parents[count] = parents[count + 1] = node
        large = (count, start, middle, depth + 1)
        small = (count + 1, middle, end, depth + 1)
        if 2 * middle < start + end:
            large, small = small, large
        other = histograms[len(waiting) + 1]
        _count(other, order[small[1] : small[2]], bins, columns, starts, sums)
        histogram -= other
        waiting.append(large)
        waiting.append(small)
        count += 2
    return nodes, parents[:count], gains[:count]


@kernel
def _add_up(total: Floats, cells: Floats) -> None:
    total[:] = 0
    for cell in range(len(cells)):
        for k in range(len(total)):
            total[k] += cells[cell, k]


@kernel
def _count(histogram: Floats, rows: Ints, bins: Any, columns: Ints, starts: Ints, sums: Floats) -> None:
    histogram[:] = 0
    for row in rows:
        for place, column in enumerate(columns):
            cell = starts[place] + np.intp(bins[row, column])
            # Three at once, which most trees have, take half the time of a loop.
            histogram[cell, 0] += 1
            histogram[cell, 1] += sums[row, 1]
            histogram[cell, 2] += sums[row, 2]
            for k in range(3, sums.shape[1]):
                histogram[cell, k] += sums[row, k]


@kernel
def _gain(below: Floats, total: Floats) -> float:
    """The squares that a split explains, from the sums of the rows `below` it."""
    if not SMALLEST_LEAF <= below[0] <= total[0] - SMALLEST_LEAF:
        return 0.0
    share = below[1] / total[1]
    squares = 0.0
    for k in range(2, len(total)):
        squares += (below[k] - share * total[k]) ** 2
    return squares / (abs(below[1] * (1 - share)) + _TIED)


@kernel
def _best_bin(histogram: Floats, starts: Ints, total: Floats, below: Floats, best: float) -> tuple[int, int]:
    """The place of the column whose cut gains more than `best`, or -1, and its last bin below that cut."""
    found = -1
    last = 0
    for place in range(len(starts) - 1):
        below[:] = 0
        for cell in range(starts[place], starts[place + 1] - 1):
            if histogram[cell, 0]:
                for k in range(len(total)):
                    below[k] += histogram[cell, k]
                gain = _gain(below, total)
                if gain > _CLEARLY * best:
                    best = gain
                    found = place
                    last = cell - starts[place]
    return found, last


@kernel
def _best_cut(
    rows: Ints, values: Floats, bins: Any, last: int, following: int, sums: Floats, below: Floats, total: Floats
) -> tuple[float, float]:
    """The gain, and the largest value below the cut, among the `rows` in the bins from `last` to `following`."""
    near = np.empty(len(rows), np.intp)
    count = 0
    for row in rows:
        near[count] = row
        count += last <= bins[row] <= following
    near = near[:count]
    near = near[np.argsort(values[near], kind="mergesort")]
    best = 0.0
    cut = values[near[0]]
    for position in range(count - 1):
        row = near[position]
        for k in range(len(total)):
            below[k] += sums[row, k]
        gain = _gain(below, total)
        if values[near[position + 1]] > values[row] + _TIED and gain > _CLEARLY * best:
            best = gain
            cut = values[row]
    return best, cut


@kernel
def _partition(rows: Ints, spare: Ints, values: Any, cut: float) -> int:
    """Put the `rows` with values up to the `cut` first, in place and in their order. Return their number."""
    low = high = 0
    for row in rows:
        rows[low] = row
        spare[high] = row
        above = values[row] > cut
        low = low + 1 - above
        high = high + above
    for position in range(high):
        rows[low + position] = spare[position]
    return low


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

"""Growing one tree on ranks, compiled.

Splits lower the squared error. On indicators of classes that is the Gini impurity, so one criterion serves
every response.
"""

from typing import NamedTuple

import numpy as np

from mscrt_core.arrays import Floats, kernel
from mscrt_plugins.trees._bits import ONE, Indices, Words, below, signed, sort_rows

# Splits that are equal on paper are common in small nodes. Rounding, which depends on units, must not choose.
_CLEARLY = 1 + 1e-6
_NO_GAIN = 1e-12

COLUMN, CUT, LEFT, START, STOP = range(5)
"""The fields of a node. LEFT is 0 in a leaf, and the right child follows the left. A row goes left if its
rank is at most CUT. START and STOP bound the node's part of the list of rows."""


class Ranked(NamedTuple):
    """Columns as a tree sees them, each array (p, n) but `levels` (p,), which is 0 for ordered columns.

    Equal values have equal `ranks`, and a categorical column's are its codes. `places` has no ties.
    """

    ranks: Indices
    places: Indices
    levels: Indices


class Tree(NamedTuple):
    """`nodes` (m, 5), their `means` (m, k), and the bits (m, words) of the levels that go right."""

    nodes: Indices
    means: Floats
    right_levels: Words


@kernel
def empty_tree(data: Ranked, outputs: int) -> Tree:
    most = 2 * data.ranks.shape[1]
    words = signed(data.levels.max()) // 64 + 1
    return Tree(np.empty((most, 5), np.uint32), np.empty((most, outputs)), np.empty((most, words), np.uint64))


@kernel
def grow(tree: Tree, data: Ranked, response: Floats, counts: Floats, tries: int, node_size: int, stream: Words) -> None:
    """Fit `tree` to `response` (n, k), with each row taken `counts` (n,) times.

    A node of more than `node_size` rows takes the best split among `tries` random columns, or among more if
    all those are constant in it.
    """
    (ranks, places, levels) = data
    (nodes, means, right_levels) = tree
    width, length = ranks.shape
    rows = np.flatnonzero(counts).astype(np.uint32)
    columns = np.arange(width)
    ordered = np.empty_like(rows)
    keys = np.empty_like(rows)
    slots = np.empty(length, np.uint32)
    marks = np.zeros(length // 64 + length // 4096 + 2, np.uint64)
    left = np.empty(response.shape[1])
    nodes[0, START] = 0
    nodes[0, STOP] = len(rows)
    node = 0
    made = 1
    while node < made:
        start = signed(nodes[node, START])
        stop = signed(nodes[node, STOP])
        weight, error = _summarize(rows, start, stop, response, counts, means, node)
        best = _NO_GAIN
        middle = start
        tried = 0
        varied = False
        while weight > node_size and error > _NO_GAIN and tried < width and (tried < tries or not varied):
            pick = tried + below(stream, width - tried)
            column = columns[pick]
            columns[pick] = columns[tried]
            columns[tried] = column
            tried += 1
            if levels[column]:
                _sort_levels(rows[start:stop], ranks[column], levels[column], response, counts, stream, ordered, keys)
            else:
                sort_rows(rows, start, stop, places, column, marks, slots, ordered)
                for i in range(stop - start):
                    keys[i] = ranks[column, ordered[i]]
            varied |= keys[0] != keys[stop - start - 1]
            best, size = _scan(ordered, keys, stop - start, response, counts, weight, means, node, left, best)
            if size:
                middle = start + size
                nodes[node, COLUMN] = column
                nodes[node, CUT] = (keys[size - 1] + keys[size]) >> 1
                for i in range(stop - start):
                    rows[start + i] = ordered[i]
        nodes[node, LEFT] = made if middle > start else 0
        if middle > start:
            nodes[made, START] = start
            nodes[made, STOP] = middle
            nodes[made + 1, START] = middle
            nodes[made + 1, STOP] = stop
            made += 2
            if levels[nodes[node, COLUMN]]:
                _mark_levels(rows[start:stop], middle - start, ranks[nodes[node, COLUMN]], right_levels[node])
        node += 1


@kernel
def _summarize(
    rows: Indices, start: int, stop: int, response: Floats, counts: Floats, means: Floats, node: int
) -> tuple[float, float]:
    """Set the node's means, and return its weight and its squared error."""
    weight = error = 0.0
    for k in range(response.shape[1]):
        # Measured from one of its own values, a pure node has no error at all.
        origin = response[rows[start], k]
        weight = total = squares = 0.0
        for i in range(start, stop):
            row = rows[np.uint64(i)]
            weight += counts[row]
            total += counts[row] * (response[row, k] - origin)
            squares += counts[row] * (response[row, k] - origin) ** 2
        means[node, k] = origin + total / weight
        error += squares - total * total / weight
    return weight, error


@kernel
def _scan(
    ordered: Indices,
    keys: Indices,
    size: int,
    response: Floats,
    counts: Floats,
    weight: float,
    means: Floats,
    node: int,
    left: Floats,
    best: float,
) -> tuple[float, int]:
    """The best gain, and how many of `ordered[:size]` go left: 0 if no cut between two keys beats `best`."""
    outputs = response.shape[1]
    mean = means[node, 0]
    for k in range(1, outputs):
        left[k] = 0.0
    cut = 0
    taken = 0.0
    first = 0.0
    for i in range(size - 1):
        row = ordered[i]
        taken += counts[row]
        first += counts[row] * (response[row, 0] - mean)
        excess = first * first
        for k in range(1, outputs):
            left[k] += counts[row] * (response[row, k] - means[node, k])
            excess += left[k] * left[k]
        gain = excess * weight / (taken * (weight - taken))
        better = (gain > best * _CLEARLY) & (keys[i] != keys[i + 1])
        best = gain if better else best
        cut = i + 1 if better else cut
    return best, cut


@kernel
def _sort_levels(
    rows: Indices,
    codes: Indices,
    levels: int,
    response: Floats,
    counts: Floats,
    stream: Words,
    ordered: Indices,
    keys: Indices,
) -> None:
    """Order `rows` by their level's mean response, along which the best subset of levels is a cut.

    With several outputs, one is drawn to order by. Ties go by first appearance, so that codes do not matter.
    """
    output = below(stream, response.shape[1])
    seen = np.full(levels, -1)
    found = 0
    totals = np.zeros(levels)
    weights = np.zeros(levels)
    sizes = np.zeros(levels, np.int64)
    for row in rows:
        if seen[codes[row]] < 0:
            seen[codes[row]] = found
            found = found + 1
        level = seen[codes[row]]
        totals[level] += counts[row] * response[row, output]
        weights[level] += counts[row]
        sizes[level] += 1
    next_place = np.empty(found, np.int64)
    filled = 0
    for level in np.argsort(np.rint(totals[:found] / weights[:found] * 1e4), kind="mergesort"):
        next_place[level] = filled
        filled = filled + sizes[level]
    for row in rows:
        level = seen[codes[row]]
        ordered[next_place[level]] = row
        keys[next_place[level]] = level
        next_place[level] += 1


@kernel
def _mark_levels(rows: Indices, left_size: int, codes: Indices, bits: Words) -> None:
    """Set the bits of the levels that go right. A level that the node has not met joins the larger side."""
    larger_right = 2 * left_size < len(rows)
    bits[:] = ~np.uint64(0) if larger_right else np.uint64(0)
    for row in rows[:left_size] if larger_right else rows[left_size:]:
        word = codes[row] >> 6
        bit = ONE << np.uint64(codes[row] & 63)
        bits[word] = bits[word] & ~bit if larger_right else bits[word] | bit

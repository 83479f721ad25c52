"""Compiled loops of the pairwise families: grouping alike tuples of rows, and exchanging their values."""

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints, kernel

_GROUP = 48
"""The most tuples in a group. A visit compares them two by two."""


@kernel
def fingerprints(table: Floats, columns: Ints) -> Ints:
    """Sum a 64-bit hash (SplitMix64) of each (column, value) in each row of the `table` (k, n).

    Alike tuples of rows have equal sums of these. Two others do so with a chance near 1e-19.
    """
    prints = np.zeros(table.shape[1], dtype=np.uint64)
    for column in columns:
        patterns = (table[column] + 0.0).view(np.uint64)
        for row in range(len(prints)):
            bits = patterns[row]
            for _ in range(2):
                bits += np.uint64(column + 1) * np.uint64(0x9E3779B97F4A7C15)
                bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                bits ^= bits >> np.uint64(31)
            prints[row] += bits
    return prints.view(np.int64)


@kernel
def disjoint_groups(tuples: Ints, keys: Ints, rows: int) -> Ints:
    """Label runs of equal, sorted `keys` (m,) as groups that hold no row twice; -1 leaves a tuple out."""
    labels = np.full(len(keys), -1)
    last_group = np.full(rows, -1)
    group = -1
    size = 0
    clashes = 0
    for position in range(len(keys)):
        if position == 0 or keys[position] != keys[position - 1] or size == _GROUP or clashes > 2 * size + 2:
            group = group + 1
            size = 0
            clashes = 0
        free = True
        for j, row in enumerate(tuples[position]):
            free &= last_group[row] != group
            for earlier in range(j):
                free &= tuples[position, earlier] != row
        if free:
            for row in tuples[position]:
                last_group[row] = group
            labels[position] = group
            size += 1
        else:
            clashes += 1
    return labels


@kernel
def exchange(values: Floats, prints: Ints, tuples: Ints, bounds: Ints, visits: int, rng: Generator) -> None:
    """Visit random groups, and permute `values` (n,) in place among the tuples on which they are constant.

    Only tuples that also agree in the moving neighbours' `prints` (n,) are exchanged. A visit leaves the same
    tuples constant, so it is a Gibbs step, and a run of independent visits is reversible.
    """
    members = np.empty(_GROUP, dtype=np.intp)
    keys = np.empty(_GROUP, dtype=np.int64)
    matches = np.empty(_GROUP, dtype=np.intp)
    for _ in range(visits):
        group = int(rng.random() * (len(bounds) - 1))
        count = 0
        for this in range(bounds[group], bounds[group + 1]):
            a = tuples[this, 0]
            b = tuples[this, 1]
            c = tuples[this, 2]
            if values[a] != values[b] or (c >= 0 and values[a] != values[c]):
                continue
            members[count] = this
            keys[count] = prints[a] + prints[b] + (prints[c] if c >= 0 else 0)
            found = 0
            for earlier in range(count):
                matches[found] = members[earlier]
                found += keys[earlier] == keys[count]
            count += 1
            # A Fisher-Yates step among the tuples of this key.
            pick = int(rng.random() * (found + 1)) if found > 0 else 0
            if pick < found:
                other = matches[pick]
                mine = values[a]
                theirs = values[tuples[other, 0]]
                for j in range(3 if c >= 0 else 2):
                    values[tuples[this, j]] = theirs
                    values[tuples[other, j]] = mine


@kernel
def exchange_batch(
    values: Floats, state: Floats, moving: Ints, tuples: Ints, bounds: Ints, visits: int, rng: Generator
) -> None:
    """`exchange` each row of `values` (batch, n), given the `moving` columns of its state (batch, t, n)."""
    for copy in range(len(values)):
        exchange(values[copy], fingerprints(state[copy], moving), tuples, bounds, visits, rng)

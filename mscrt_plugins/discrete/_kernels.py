"""Compiled loops over the rows of each state, where numpy would have to sort every state."""

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def refine(labels: Ints, values: Floats) -> Ints:
    """Split the strata `labels` (n,) by `values` (n,). New labels count from 0 in order of appearance.

    A hash table holds the pairs seen, so the values may be any numbers and the labels stay below n.
    """
    rows = len(labels)
    bits = int(np.log2(rows + 1)) + 2
    shift = np.uint64(64 - bits)
    mask = (1 << bits) - 1
    first_row = np.full(1 << bits, -1, dtype=np.int32)
    patterns = (values + 0.0).view(np.uint64)  # Adding 0 turns -0.0 into 0.0.
    refined = np.empty(rows, dtype=np.intp)
    count = 0
    for row in range(rows):
        label = labels[row]
        pattern = patterns[row]
        mixed = (pattern ^ (pattern >> np.uint64(32))) + np.uint64(label) * _GOLDEN
        slot = np.intp(((mixed ^ (mixed >> np.uint64(29))) * _GOLDEN) >> shift)
        other = first_row[slot]
        while other >= 0 and (labels[other] != label or patterns[other] != pattern):
            slot = (slot + 1) & mask
            other = first_row[slot]
        if other < 0:
            first_row[slot] = row
            refined[row] = count
            count += 1
        else:
            refined[row] = refined[other]
    return refined


@kernel
def refine_by(labels: Ints, table: Floats, columns: Ints) -> Ints:
    """Split the strata `labels` (n,) by each of some `columns` of `table` (t, n)."""
    for column in columns:
        labels = refine(labels, table[column])
    return labels


@kernel
def permute_within(state: Floats, columns: Ints, fixed: Ints, moving: Ints, rng: Generator) -> Floats:
    """Permute the rows of `columns` within the strata `fixed` (n,), split by the `moving` columns.

    Maps `state` (batch, t, n) to (batch, len(columns), n).
    """
    batch, _, rows = state.shape
    redrawn = np.empty((batch, len(columns), rows))
    pool = np.empty(rows, dtype=np.intp)
    for copy in range(batch):
        labels = refine_by(fixed, state[copy], moving)
        sizes = np.bincount(labels)
        starts = np.cumsum(sizes) - sizes
        ends = starts.copy()
        # Each stratum's rows enter its stretch of the pool by an inside-out Fisher-Yates shuffle.
        for row in range(rows):
            start = starts[labels[row]]
            end = ends[labels[row]]
            place = start + int(rng.random() * (end - start + 1))
            pool[end] = pool[place]
            pool[place] = row
            ends[labels[row]] = end + 1
        for row in range(rows):
            source = pool[starts[labels[row]]]
            starts[labels[row]] += 1
            for j in range(len(columns)):
                redrawn[copy, j, row] = state[copy, columns[j], source]
    return redrawn


@kernel
def _tally_sizes(tally: Ints, labels: Ints, sign: int) -> None:
    for size in np.bincount(labels):
        tally[size] += sign


@kernel
def likelihood_ratios(candidates: Floats, columns: Ints, strata: Ints, response: Floats) -> Floats:
    """G² (batch,) between `response` (n,) and `columns` of `candidates` (batch, t, n), within `strata`.

    G² is a signed sum of k log k over the cells of four tables. Counting the cells of each size k first makes
    equal tables tie exactly, in whatever order their rows come.
    """
    batch, _, rows = candidates.shape
    shared = np.zeros(rows + 1, dtype=np.intp)
    _tally_sizes(shared, strata, 1)
    _tally_sizes(shared, refine(strata, response), -1)
    scores = np.zeros(batch)
    for copy in range(batch):
        tally = shared.copy()
        labels = refine_by(strata, candidates[copy], columns)
        _tally_sizes(tally, labels, -1)
        _tally_sizes(tally, refine(labels, response), 1)
        for size in range(2, rows + 1):
            if tally[size]:
                scores[copy] += 2 * tally[size] * size * np.log(size)
    return np.maximum(scores, 0.0)


@kernel
def _expected_k_log_k(total: int, row: int, column: int, k_log_k: Floats) -> float:
    """E[k log k] for the count k of a cell with these margins, under independence."""
    mean = row * column / total
    if mean > 20:
        return mean * np.log(mean) + (total - row) * (total - column) / (2 * total * (total - 1))
    weight = 1.0
    mass = 0.0
    moment = 0.0
    for k in range(max(0, row + column - total), min(row, column, int(3 * mean) + 8) + 1):
        mass += weight
        moment += weight * k_log_k[k]
        weight *= (row - k) * (column - k) / ((k + 1) * (total - row - column + k + 1))
    return moment / mass


@kernel
def dependence(codes: Ints, node: int, others: Ints, strata: Ints) -> Floats:
    """Normal scores of G² between row `node` of `codes` (p, n) and each of the `others`, within `strata`.

    The mean of G² under independence replaces its degrees of freedom, which are too many in thin tables.
    """
    rows = len(strata)
    sizes = np.arange(rows + 1).astype(np.float64)
    k_log_k = sizes * np.log(np.maximum(sizes, 1.0))
    cells = refine(strata, codes[node].astype(np.float64))
    stratum_of = np.empty(cells.max() + 1, dtype=np.intp)
    stratum_of[cells] = strata
    stratum_sizes = np.bincount(strata)
    cell_sizes = np.bincount(cells)
    shared = k_log_k[stratum_sizes].sum() - k_log_k[cell_sizes].sum()
    scores = np.zeros(len(others))
    for position, other in enumerate(others):
        levels = codes[other].max() + 1
        table = np.zeros((len(cell_sizes), levels), dtype=np.intp)
        margins = np.zeros((len(stratum_sizes), levels), dtype=np.intp)
        for row in range(rows):
            table[cells[row], codes[other, row]] += 1
            margins[strata[row], codes[other, row]] += 1
        found = expected = shared - k_log_k[margins.ravel()].sum()
        for cell, stratum in enumerate(stratum_of):
            for level in range(levels):
                found += k_log_k[table[cell, level]]
                total = stratum_sizes[stratum]
                margin = margins[stratum, level]
                expected += _expected_k_log_k(total, cell_sizes[cell], margin, k_log_k) if margin else 0.0
        freedom = max(2 * expected, 1.0)
        if 2 * found > freedom:
            scores[position] = np.sqrt(max(2 * found - freedom - freedom * np.log(2 * found / freedom), 0.0))
    return scores

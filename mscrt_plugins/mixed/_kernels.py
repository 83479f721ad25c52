"""The Metropolis loop of the approximate update."""

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints, kernel


@kernel
def swap_levels(codes: Ints, terms: Floats, log_odds: Floats, centre: Floats, steps: int, rng: Generator) -> None:
    """Swap the levels of pairs of rows in each of `codes` (batch, n), in place.

    The law that is kept has log-density sum_i log_odds[i, code_i] - |sums - centre|² / 2, where `sums` (k, d)
    adds up `terms` (n, d) over the rows of each level.
    """
    levels, width = centre.shape
    for own in codes:
        rows = len(own)
        counts = np.bincount(own, minlength=levels)
        starts = np.cumsum(counts) - counts
        slots = np.empty(rows, dtype=np.intp)
        filled = starts.copy()
        excess = -centre
        for row in range(rows):
            slots[filled[own[row]]] = row
            filled[own[row]] += 1
            for j in range(width):
                excess[own[row], j] += terms[row, j]
        # Each slot keeps its level, so a proposal of two slots is as likely as its reverse.
        common = counts.argmax()
        for _ in range(steps):
            first = int(rng.random() * (rows - counts[common]))
            first += counts[common] * (first >= starts[common])
            a = own[slots[first]]
            second = int(rng.random() * (rows - counts[a]))
            second += counts[a] * (second >= starts[a])
            u = slots[first]
            v = slots[second]
            b = own[v]
            gain = log_odds[v, a] + log_odds[u, b] - log_odds[u, a] - log_odds[v, b]
            for j in range(width):
                change = terms[v, j] - terms[u, j]
                gain -= change * (excess[a, j] - excess[b, j] + change)
            if gain >= 0 or (gain > -30 and rng.random() < np.exp(gain)):
                own[u] = b
                own[v] = a
                slots[first] = v
                slots[second] = u
                for j in range(width):
                    excess[a, j] += terms[v, j] - terms[u, j]
                    excess[b, j] -= terms[v, j] - terms[u, j]

"""The Metropolis loop of the conditional permutation."""

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints, kernel


@kernel
def swap_patterns(codes: Ints, log_odds: Floats, steps: int, rng: Generator) -> None:
    """Swap the patterns of pairs of rows in each of `codes` (batch, n), in place.

    The law that is kept has log-density sum_i log_odds[i, code_i]. One row of each pair lacks the commonest
    pattern, so a rare column costs time by its carriers.
    """
    for own in codes:
        rows, common = len(own), np.bincount(own).argmax()
        # Each slot keeps its kind of pattern, so a proposal of two slots is as likely as its reverse.
        slots = np.concatenate((np.flatnonzero(own != common), np.flatnonzero(own == common)))
        rare = np.sum(own != common)
        for _ in range(steps):
            # The fraction that is left of one uniform number serves as the next.
            draw = rng.random() * rare
            first = int(draw)
            second = min(int((draw - first) * rows), rows - 1)
            u, v = slots[first], slots[second]
            a, b = own[u], own[v]
            gain = log_odds[v, a] + log_odds[u, b] - log_odds[u, a] - log_odds[v, b]
            if gain >= 0 or (gain > -20 and rng.standard_exponential() > -gain):
                own[u], own[v], slots[first], slots[second] = b, a, v, u

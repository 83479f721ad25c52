"""The compiled loops of the conditional permutation."""

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints, kernel


@kernel
def find_patterns(values: Floats, patterns: Floats) -> Ints:
    """For `values` (batch, k, n), the position of each row among the `patterns` (m, k)."""
    batch, width, rows = values.shape
    codes = np.zeros((batch, rows), dtype=np.intp)
    for copy in range(batch):
        for row in range(rows):
            code = column = 0
            while column < width and code < len(patterns) - 1:
                if values[copy, column, row] == patterns[code, column]:
                    column += 1
                else:
                    code, column = code + 1, 0
            codes[copy, row] = code
    return codes


@kernel
def swap_patterns(codes: Ints, log_odds: Floats, steps: int, rng: Generator) -> None:
    """Swap the patterns of pairs of rows in each of `codes` (batch, n), in place.

    The law that is kept has log-density sum_i log_odds[i, code_i]. One row of each pair lacks pattern 0, the
    commonest, so a rare column costs time by its carriers.
    """
    for own in codes:
        rows, rare = len(own), 0
        # Each slot keeps its kind of pattern, so a proposal of two slots is as likely as its reverse.
        slots = np.empty(rows, dtype=np.intp)
        for row in range(rows):
            slots[rare if own[row] else rows - 1 - row + rare] = row
            rare += own[row] > 0
        for _ in range(steps):
            # The fraction that is left of one uniform number serves as the next.
            draw = rng.random() * rare
            first = int(draw)
            second = min(int((draw - first) * rows), rows - 1)
            u, v = slots[first], slots[second]
            a, b = own[u], own[v]
            gain = log_odds[v, a] + log_odds[u, b] - log_odds[u, a] - log_odds[v, b]
            # The margin keeps rounding from deciding whether a tie uses up a random number.
            if gain > -1e-9 or (gain > -20 and rng.standard_exponential() > -gain):
                own[u], own[v], slots[first], slots[second] = b, a, v, u

"""The compiled loops of the conditional permutation."""

from typing import Any

import numpy as np

from mscrt_core.arrays import Floats, Ints, kernel


@kernel
def find_patterns(values: Floats, patterns: Floats) -> Ints:
    """For `values` (batch, k, n), the position of each row among the `patterns` (m, k)."""
    batch, width, rows = values.shape
    codes = np.zeros((batch, rows), dtype=np.intp)
    for copy in range(batch):
        if width == 1:
            for code in range(1, len(patterns)):
                for row in range(rows):
                    codes[copy, row] += code * (values[copy, 0, row] == patterns[code, 0])
            continue
        for row in range(rows):
            code = column = 0
            while column < width and code < len(patterns) - 1:
                if values[copy, column, row] == patterns[code, column]:
                    column += 1
                else:
                    code = code + 1
                    column = 0
            codes[copy, row] = code
    return codes


@kernel
def _next(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    """SplitMix64 (Steele, Lea and Flood 2014): the next state, and 64 random bits."""
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, bits ^ (bits >> np.uint64(31))


@kernel
def swap_patterns(codes: Ints, odds: Floats, steps: int, seeds: Any) -> None:
    """Swap the patterns of pairs of rows in each of `codes` (batch, n), in place, from the `seeds` (batch,).

    The law that is kept has the density Π_i odds[i, code_i]. One row of each pair lacks pattern 0, the commonest, so a
    rare column costs time by its carriers. Nothing branches on a random number, which would take most of the time.
    """
    half = np.uint64(32)
    low = np.uint64(2**32 - 1)
    slots = np.empty(codes.shape[1], dtype=np.intp)
    for copy, own in enumerate(codes):
        rows = len(own)
        rare = 0
        state = seeds[copy]
        # Each slot keeps its kind of pattern, so a proposal of two slots is as likely as its reverse.
        for row in range(rows):
            kind = own[row] > 0
            slots[rare + (1 - kind) * (rows - 1 - row)] = row
            rare += kind
        for _ in range(steps):
            state, bits = _next(state)
            first = ((bits >> half) * np.uint64(rare)) >> half
            second = ((bits & low) * np.uint64(rows)) >> half
            u = slots[first]
            v = slots[second]
            a = own[u]
            b = own[v]
            state, bits = _next(state)
            taken = np.float64(bits >> half) * odds[u, a] * odds[v, b] < 2.0**32 * odds[v, a] * odds[u, b]
            change = taken * (b - a)
            move = taken * (v - u)
            own[u] = a + change
            own[v] = b - change
            slots[first] = u + move
            slots[second] = v - move

"""The compiled loops over runs of rows."""

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints, kernel


@kernel
def gather(table: Floats, pairs: Ints, rows: Ints) -> Floats:
    """From `table` (batch, t, n), for each of the `pairs` of a column and an offset: the `rows`, less their mean."""
    values = np.empty((len(table), len(pairs), len(rows)))
    for copy in range(len(table)):
        for j in range(len(pairs)):
            column = table[copy, pairs[j, 0]]
            own = values[copy, j]
            total = 0.0
            for i, row in enumerate(rows):
                own[i] = column[row + pairs[j, 1]]
                total += own[i]
            own -= total / len(rows)
    return values


@kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def _add(vector: Floats, factor: float, other: Floats) -> None:
    for i in range(len(vector)):
        vector[i] += factor * other[i]


@kernel
def _remove(vector: Floats, frame: Floats) -> None:
    for direction in frame:
        _add(vector, -_dot(vector, direction), direction)


@kernel
def _normalize(vector: Floats, shortest: float) -> float:
    """Scale to length 1, or to 0 if it is no longer than `shortest`. Return the length that counts."""
    length = np.sqrt(_dot(vector, vector))
    vector *= 1 / length if length > shortest else 0.0
    return length if length > shortest else 0.0


@kernel
def rotate(values: Floats, lengths: Floats, noise: Floats, collinear: float) -> Floats:
    """Return the change (batch, c, m) that turns the residuals of the last c `values` on the others towards `noise`.

    Gram-Schmidt writes the residuals as a triangle times a frame, and the frame of the `noise` (batch, c, m) takes
    its place. What is left of one of the `values` (batch, q + c, m) counts if it exceeds `collinear` times its entry
    in `lengths`. Both arrays are overwritten.
    """
    change = np.zeros_like(noise)
    near = values.shape[1] - noise.shape[1]
    for copy in range(len(values)):
        old = values[copy]
        new = noise[copy]
        for j in range(near):
            # Neighbours in a random walk are nearly collinear, and the second pass removes the error of the first.
            _remove(old[j], old[:j])
            _remove(old[j], old[:j])
            _normalize(old[j], collinear * lengths[copy, j])
        for j in range(len(new)):
            for _ in range(2 if near + j else 0):
                _remove(new[j], old[:near])
                _remove(new[j], new[:j])
            _normalize(new[j], 0.0)
            own = old[near + j]
            _remove(own, old[:near])
            for i in range(j + 1):
                if i < j:
                    size = _dot(own, old[near + i])
                    _add(own, -size, old[near + i])
                else:
                    size = _normalize(own, collinear * lengths[copy, near + j])
                _add(change[copy, j], size, new[i])
                _add(change[copy, j], -size, old[near + i])
    return change


@kernel
def swap_rows(
    features: Floats, odds: Floats, links: Floats, pull: Floats, first: Ints, sizes: Ints, rounds: int, rng: Generator
) -> Ints:
    """Metropolis swaps within clusters. Return (batch, n), the row from which each row now has its values.

    For `features` f (batch, n, w), which are overwritten, the law that is kept has the log-density
    sum_i f_i . odds_i + sum_ij links[j, i] * f_i . (pull[j] * f_{i - j - 1}). Row i's cluster has `sizes[i]` rows
    from `first[i]` on.
    """
    batch, rows, width = features.shape
    sources = np.empty((batch, rows), dtype=np.intp)
    for copy in range(batch):
        own = features[copy]
        source = sources[copy]
        source[:] = np.arange(rows)
        # Going through the clusters in turn keeps to the cache, and is reversible as they do not touch each other.
        for step in range(rounds * rows):
            start = first[step // rounds]
            size = sizes[step // rounds]
            u = start + int(rng.random() * size)
            v = start + int(rng.random() * size)
            gain = 0.0
            for k in range(width):
                change = own[v, k] - own[u, k]
                if change == 0:
                    continue
                slope = odds[u, k] - odds[v, k]
                for j in range(len(pull)):
                    for row, other, sign in ((u, v, 1.0), (v, u, -1.0)):
                        before = row - j - 1
                        after = row + j + 1
                        # The link between the two rows themselves is the same after the swap.
                        if before >= start and before != other:
                            slope += sign * pull[j, k] * links[j, row] * own[before, k]
                        if after < start + size and after != other:
                            slope += sign * pull[j, k] * links[j, after] * own[after, k]
                gain += change * slope
            if gain >= 0 or rng.standard_exponential() > -gain:
                source[u], source[v] = source[v], source[u]
                for k in range(width):
                    own[u, k], own[v, k] = own[v, k], own[u, k]
    return sources

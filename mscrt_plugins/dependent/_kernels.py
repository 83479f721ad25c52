"""The compiled loops over runs of rows."""

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints, kernel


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
        own, source = features[copy], sources[copy]
        source[:] = np.arange(rows)
        # Going through the clusters in turn keeps to the cache, and is reversible as they do not touch each other.
        for step in range(rounds * rows):
            start, size = first[step // rounds], sizes[step // rounds]
            u, v = start + int(rng.random() * size), start + int(rng.random() * size)
            gain = 0.0
            for k in range(width):
                change = own[v, k] - own[u, k]
                if change == 0:
                    continue
                slope = odds[u, k] - odds[v, k]
                for j in range(len(pull)):
                    for row, other, sign in ((u, v, 1.0), (v, u, -1.0)):
                        before, after = row - j - 1, row + j + 1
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

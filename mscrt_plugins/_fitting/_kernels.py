"""The compiled loops over clusters and series of rows."""

import numpy as np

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
def sum_by_level(values: Floats, labels: Ints, loadings: Floats, levels: int) -> Floats:
    """Map (k, n) to (k, levels): the sums of `values` times `loadings` (n,) over the rows of each level."""
    sums = np.zeros((len(values), levels))
    for j in range(len(values)):
        own, total = values[j], sums[j]
        for row in range(len(own)):
            total[labels[row]] += own[row] * loadings[row]
    return sums


@kernel
def add_by_level(values: Floats, labels: Ints, loadings: Floats, effects: Floats) -> None:
    """Add to each row of `values` (k, n) its level's one of `effects` (k, levels) times its loading, in place."""
    for j in range(len(values)):
        own, effect = values[j], effects[j]
        for row in range(len(own)):
            own[row] += effect[labels[row]] * loadings[row]

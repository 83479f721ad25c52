"""Whether strata are of useful size, judged by what the data and their permutations share."""

from collections.abc import Sequence

import numpy as np

from mscrt_core import Covariates, one_hot
from mscrt_core.arrays import Ints, strata, unit_length

USEFUL_ROOM = 0.6
"""With less, an exact test sees so much less of the rows than a model does that it is no longer the better answer."""


def room(covariates: Covariates, columns: Sequence[int], moving: Ints, given: Ints) -> float:
    """The share of the rows that is left to permute, once each stratum of the neighbours has used up one.

    The neighbours are the `moving` columns of the target and the `given` ones. Moving neighbours count by their
    levels, since their values differ between the copies.
    """
    target = covariates.layout.target
    labels = strata(covariates.given.take(given).values)
    sizes = np.bincount(labels)[labels]
    cells = np.exp(min(sum(np.log(max(len(target[j].levels), 1)) for j in moving), 30))
    # The expected number of occupied cells, were the rows of a stratum spread evenly over them.
    left = 1 - (-cells * np.expm1(sizes * np.log1p(-1 / cells)) if cells > 1 else 1) / sizes
    kinds = [target[j] for j in columns]
    if any(column.kind == "continuous" for column in kinds):
        # The next choice would be a Gaussian family, whose copies share the given columns and no more.
        return float(left.mean()) if len(given) or len(moving) else 1.0
    # A rare column varies in few rows, and it is their strata that count.
    weights = np.square(unit_length(one_hot(covariates.target[:, list(columns)], kinds))).sum(axis=1)
    return float(left @ weights / weights.sum()) if weights.any() else 1.0

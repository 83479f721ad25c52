"""Where each target column varies. Copies keep that, so families and statistics may both go by it."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.components import shared_times


@frozen
class Levels:
    """Positions of the columns that are constant in some factor's levels, at each time of a panel, and of the rest."""

    between: list[int]
    common: list[int]
    within: list[int]

    @classmethod
    def of(cls, structure: Structure, target: Floats, movable: Sequence[int]) -> "Levels":
        factors = structure.groupings if structure.kinship else (structure.clusters, *structure.factors)
        varies = np.ones(target.shape[1], dtype=bool)
        common = np.zeros(target.shape[1], dtype=bool)
        for labels in factors:
            varies &= structure.varies_within(target, labels)
        # Where few rows share their time with another, any column would pass for a function of time.
        if shared := shared_times(structure):
            common = ~structure.varies_within(target, shared.labels)
        return cls(
            [j for j in movable if not varies[j]],
            [j for j in movable if varies[j] and common[j]],
            [j for j in movable if varies[j] and not common[j]],
        )

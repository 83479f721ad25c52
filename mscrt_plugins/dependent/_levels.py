"""Where each target column varies. Copies keep that, so families and statistics may both go by it."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_core.hookspecs import Structure
from mscrt_plugins.dependent._terms import moments


@frozen
class Levels:
    """Positions of the columns with one value for each cluster, with one for each time of a panel, and of the rest."""

    between: list[int]
    common: list[int]
    within: list[int]

    @classmethod
    def of(cls, structure: Structure, target: Floats, movable: Sequence[int]) -> "Levels":
        varies, common = structure.varies_within(target), np.zeros(target.shape[1], dtype=bool)
        if structure.kind == "panel":
            labels, first, _ = by_time(structure)
            # Where few rows share their time with another, any column would pass for a function of time.
            common = (target == target[first][labels]).all(axis=0) & (len(first) <= 0.75 * len(labels))
        return cls(
            [j for j in movable if not varies[j]],
            [j for j in movable if varies[j] and common[j]],
            [j for j in movable if varies[j] and not common[j]],
        )


def by_time(panel: Structure) -> tuple[Ints, Ints, Structure]:
    """Each row's label among the distinct times, a row for each of those, and the one series that they form."""
    assert panel.time is not None
    labels = moments(panel)
    first = np.unique(labels, return_index=True)[1]
    return labels, first, Structure(np.zeros(len(first), dtype=np.intp), panel.time[first], panel.lags)

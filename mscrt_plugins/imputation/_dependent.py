"""What dependent rows tell of each other's gaps.

Under a mixed model or an autoregression, a row depends on the others only through the means of its cluster's other
rows, or through its neighbours in time. Those means join each regression as predictors (Carpenter and Kenward 2013).
A column that is constant in a cluster is imputed once for the cluster.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core import Column, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, Ints, unit_length
from mscrt_core.engine import Study
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.components import shared_times
from mscrt_plugins._fitting.rows import group_means
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.whitening import trends

# The means are at most so many, and one for so many rows, and for so many clusters.
_MOST_MEANS = 36
_ROWS_PER_MEAN = 10
_CLUSTERS_PER_MEAN = 4
# A factor of so few levels, with as many rows in each, gets an indicator for each level instead.
_FEW_LEVELS = 30
# A mean that correlates so closely with the row's own value says nothing new, as in a balanced design.
_SAME = 0.999

Mean = Callable[[Floats], Floats]


def structure_of(study: Study) -> Structure | None:
    """That of the study, or the subjects of its start-stop rows."""
    if study.structure is None and study.response is not None and study.response.subjects is not None:
        return Structure(study.response.subjects)
    return study.structure


def groupings_of(structure: Structure) -> list[Ints]:
    """The factors and a panel's times, as labels (n,), the coarsest first."""
    shared = shared_times(structure)
    found = [*structure.groupings, *([shared.labels] if shared else [])]
    return sorted((labels for labels in found if labels.any()), key=np.max)


def group_values(seen: Floats, labels: Ints) -> tuple[Floats, Any]:
    """Map (n, k), with NaN for gaps, to each group's mean (groups, k), and whether each column is constant there."""
    import pandas as pd

    groups = pd.DataFrame(seen).groupby(labels)
    spread = (groups.max() - groups.min()).max().to_numpy()
    repeated = (groups.count() > 1).any().to_numpy()
    constant = repeated & (spread <= COLLINEAR * (np.nanmax(seen, axis=0) - np.nanmin(seen, axis=0)))
    return np.where(constant, groups.first(), groups.mean()), constant


@frozen(eq=False)
class Neighbourhood:
    """The `fixed` terms (n, d) of time and of small factors, and the `means` of other rows, each with its features."""

    features: Mean
    fixed: Floats
    means: list[tuple[Mean, Ints]]

    @classmethod
    def of(
        cls, structure: Structure, columns: Sequence[Column], table: Floats, outcome: Floats, curves: Mean
    ) -> "Neighbourhood":
        """The `table` (n, k) has the `columns`, the most needed last, and `outcome` (n, m) stands for the response.

        `curves` maps a table to what the target and the response follow of it beyond its columns (n, c).
        """

        def features_of(completed: Floats) -> Floats:
            return standardized(np.hstack([outcome, curves(completed), one_hot(completed, columns)[:, ::-1]]))

        features = features_of(table)
        fixed = [trends(structure)[0].T]
        many = list[Ints]()
        for labels in groupings_of(structure):
            if labels.max() < min(_FEW_LEVELS, len(labels) / _ROWS_PER_MEAN):
                fixed.append(np.eye(labels.max() + 1)[labels, 1:])
            else:
                many.append(labels)
        offers = list(_means(structure, many, features))
        most = max(min(_MOST_MEANS, len(table) // _ROWS_PER_MEAN) // max(len(offers), 1), 2)
        means = []
        for mean, varies, clusters in offers:
            alike = np.abs(np.vecdot(unit_length(mean(features)).T, unit_length(features).T))
            taken = np.flatnonzero(varies & (alike < _SAME))
            means.append((mean, taken[: min(most, clusters // _CLUSTERS_PER_MEAN)]))
        return cls(features_of, np.hstack(fixed), means)

    def __call__(self, table: Floats) -> Floats:
        """The predictors (n, d) in this completed table."""
        features = self.features(table)
        return np.hstack([self.fixed, *(mean(features[:, taken]) for mean, taken in self.means)])


def _means(structure: Structure, groupings: list[Ints], features: Floats) -> Iterator[tuple[Mean, Any, int]]:
    """Each kind of mean, whether each feature varies among the rows that it takes, and its number of clusters."""
    for labels in groupings:
        yield partial(_of_others, labels), structure.varies_within(features, labels), int(labels.max()) + 1
    if structure.time is not None:
        linked = np.diff(structure.clusters) == 0
        yield partial(_of_neighbours, linked), structure.varies_within(features), len(features)
    if structure.kinship:
        yield partial(_of_relatives, structure.kinship.matrix), True, len(features)


def _of_others(labels: Ints, values: Floats) -> Floats:
    """The sum of the other rows of a group over its size, which shrinks the mean of a few towards 0."""
    return group_means(values, labels) - values / np.bincount(labels)[labels, None]


def _of_neighbours(linked: Any, values: Floats) -> Floats:
    """The mean of the rows before and after. `linked` (n - 1,) says whether two rows are of one series."""
    sums = np.pad(values[1:] * linked[:, None], [(0, 1), (0, 0)]) + np.pad(
        values[:-1] * linked[:, None], [(1, 0), (0, 0)]
    )
    return sums / (np.append(linked, 0) + np.append(0, linked)).clip(1)[:, None]


def _of_relatives(kinship: Floats, values: Floats) -> Floats:
    return (kinship @ values - np.diagonal(kinship)[:, None] * values) / np.abs(kinship).sum(axis=1)[:, None]

"""Discrete columns that change at most once in a series, such as a law that each state adopts in its own year.

No exchange of rows keeps such a trajectory, so whole trajectories are exchanged between the clusters.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Column, Columns, Covariates, Neighbours
from mscrt_core.arrays import Floats, Ints, strata
from mscrt_core.hookspecs import LocalUpdate, Structure
from mscrt_plugins.dependent._delegated import Held, between_clusters

# Where most series have no more rows than this, one change in each is what chance would give too.
_SHORT = 3
_FEWEST_CLUSTERS = 4
_ONCE = "it changes only once, which cannot be told from chance. Add clusters in which it changes later or never"
_ALONE = "it changes only once in each cluster, unlike the rest of the target. Test it in a group of its own"
_RAGGED = "it changes only once in each cluster, and too few clusters have the same times. Keep the times they share"


@frozen(eq=False)
class Trajectories:
    """`inner` permutes the codes of the `trajectories` (m, times, c) among the clusters whose `rows` are (k, times)."""

    columns: tuple[int, ...]
    inner: Any
    rows: Ints
    trajectories: Floats
    assumption: str
    note: str
    exact: bool
    stuck = "the clusters' other columns determine when it changes. Leave out those that do"

    def sufficient_statistic(self, state: Floats) -> Floats:
        return self.inner.sufficient_statistic(self._codes(state))

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        drawn = state[:, :, self.columns]
        drawn[:, self.rows] = self.trajectories[self.inner.redraw(self._codes(state), rng)[:, :, 0].astype(np.intp)]
        return drawn

    def _codes(self, state: Floats) -> Floats:
        """(batch, k, 1). Every state holds all the trajectories, so sorting gives each its code."""
        own = state[:, :, self.columns][:, self.rows]
        return strata(own.reshape(len(state) * len(self.rows), -1)).reshape(len(state), -1, 1).astype(float)


def exchange_of_trajectories(covariates: Covariates, columns: Sequence[int], structure: Structure) -> list[LocalUpdate]:
    """No updates, if the columns change more often. An exchange of trajectories keeps that, so the copies agree."""
    assert structure.time is not None
    layout = covariates.layout
    values = covariates.target[:, columns]
    if np.bincount(structure.clusters, structure.changes(values).any(axis=1)).max() > 1:
        return []
    schedules = np.unique(
        [each.tobytes().hex() for each in np.split(structure.time, structure.starts[1:])], return_inverse=True
    )[1]
    alike = np.flatnonzero(schedules == np.bincount(schedules).argmax())
    if len(alike) < max(_FEWEST_CLUSTERS, len(schedules) / 2) or len(layout.outside(columns)[0]):
        reason = _ONCE if structure.kind == "time" else _ALONE if len(layout.outside(columns)[0]) else _RAGGED
        return [] if np.median(structure.sizes) <= _SHORT else [Held(tuple(columns), reason)]
    rows = structure.starts[alike, None] + np.arange(structure.sizes[alike[0]])
    codes = strata(values[rows].reshape(len(rows), -1))
    trajectories = values[rows[np.unique(codes, return_index=True)[1]]]
    if len(trajectories) == 1:
        return [Held(tuple(columns), _RAGGED)]
    left = len(schedules) - len(alike)
    note = f"The test draws no evidence from the {left:,} clusters whose times differ from the others'." * bool(left)
    inner = _with_codes(covariates, columns, rows, codes)
    assert inner.layout.structure is not None
    return [
        Held(tuple(columns), each.stuck)
        if isinstance(each, Held)
        else Trajectories(
            tuple(columns),
            each.inner,
            rows,
            trajectories,
            f"which cluster has which history of the target is a matter of chance; {each.assumption}",
            note,
            each.exact,
        )
        for each in between_clusters(inner, [0], inner.layout.structure.clusters)
    ]


def _with_codes(covariates: Covariates, columns: Sequence[int], rows: Ints, codes: Ints) -> Covariates:
    """The clusters in `rows`, with one target column that holds the code of each one's trajectory."""
    layout = covariates.layout
    labels = np.repeat(np.arange(len(rows)), rows.shape[1])
    trajectory = Column(layout.target[columns[0]].name, "categorical", tuple(range(codes.max() + 1)))
    near = Neighbours(labels[:0], layout.outside(columns)[1])
    inner = evolve(
        layout, rows=rows.size, target=(trajectory,), neighbours=(near,), movable=(0,), structure=Structure(labels)
    )
    given = Columns(covariates.given.values[rows.ravel()], layout.given)
    return Covariates(inner, codes[labels, None].astype(float), given)

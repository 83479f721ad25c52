"""The local update that permutes rows within the configurations of their neighbours."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Covariates
from mscrt_core.arrays import Floats, Ints, strata


@frozen(eq=False)
class Permutation:
    """Permutes the rows of `columns` as one, among rows that agree on all their neighbours.

    `fixed` (n,) labels the configurations of the given neighbours; `moving` lists those in the target.
    """

    columns: tuple[int, ...]
    fixed: Ints
    moving: Ints
    assumption: str
    stuck: str
    model_free: bool = False

    @property
    def independent(self) -> bool:
        return len(self.moving) == 0

    def sufficient_statistic(self, state: Floats) -> Floats:
        """The values in order within each stratum, which says the same as their counts."""
        from mscrt_plugins.discrete._kernels import refine_by

        ordered = []
        for table in by_column(state):
            own = table[list(self.columns)]
            ordered.append(own[:, np.lexsort((*own, refine_by(self.fixed, table, self.moving)))].ravel())
        return np.array(ordered)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        from mscrt_plugins.discrete._kernels import permute_within

        return permute_within(by_column(state), np.array(self.columns), self.fixed, self.moving, rng).mT


def by_column(state: Floats) -> Floats:
    """(batch, n, t) as (batch, t, n), contiguous and read-only: numba compiles anew for each other kind."""
    view = np.ascontiguousarray(state.mT, dtype=float).view()
    view.flags.writeable = False
    return view


def permutation(
    covariates: Covariates,
    columns: Sequence[int],
    assumption: str,
    *,
    given: Ints | None = None,
    model_free: bool = False,
) -> Permutation:
    """The strata are those of the columns' neighbours, or of the `given` columns in place of the given ones."""
    moving, near = covariates.layout.outside(columns)
    given = near if given is None else given
    fixed = strata(covariates.given.take(given).values)
    labels = strata(np.column_stack([fixed, covariates.target[:, moving]]))
    stuck = _why_stuck(labels, len(moving) + len(given), covariates.layout.has_graph)
    return Permutation(tuple(columns), fixed, moving, assumption, stuck, model_free)


def _why_stuck(labels: Ints, neighbours: int, has_graph: bool) -> str:
    alone = int(np.sum(np.bincount(labels) == 1))
    if 2 * alone < len(labels):
        return (
            "this family permutes the target among rows that agree on all given columns (or neighbours in the "
            "graph), and it hardly varies among such rows; leave out any given column that determines the target"
        )
    return (
        f"this family permutes the target among rows that agree on all {neighbours} neighbours, and {alone} of the "
        f"{len(labels)} rows are alone in theirs (singleton strata). Pass a {'sparser ' if has_graph else ''}graph, "
        "give fewer columns, merge rare levels, add unlabeled rows, or assume pairwise interactions with the family "
        "'ising' or 'potts'"
    )

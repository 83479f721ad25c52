"""Fisher's randomization test: each copy is an assignment that the trial might as well have drawn."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Covariates, InputError, Layout
from mscrt_core.arrays import Floats, Ints
from mscrt_core.display import listing
from mscrt_core.engine import Doubt
from mscrt_core.hookspecs import LocalUpdate, Structure
from mscrt_plugins.trial._balance import imbalance

_STUCK = (
    "it does not vary within the strata (among rows that agree on any other assigned column). Name only the strata "
    "within which it was drawn in randomized= (--strata)"
)


@frozen
class Randomized:
    """For `randomized=`: permutes the target among the rows, or the clusters, of each stratum.

    The assignment was drawn without regard to the given columns, so the test is exact with no model of them, and the
    statistic may adjust for them in any way (Rosenbaum 2002). Named without `randomized=`, it takes one stratum,
    and that independence is a model.
    """

    name: ClassVar[str] = "randomized"
    weighted: ClassVar[bool] = True
    structures: ClassVar[tuple[str, ...]] = ("clusters", "related")
    assumption: ClassVar[str] = "the target was assigned at random"

    def unsupported(self, layout: Layout) -> str | None:
        return "it has no graph to check" if layout.checks_graph else None

    def updates(self, covariates: Covariates) -> list["Reassignment"]:
        layout = covariates.layout
        units = _units(covariates)
        first = np.unique(units, return_index=True)[1]
        strata = np.zeros(layout.rows, dtype=np.intp) if layout.strata is None else layout.strata
        if (strata != strata[first][units]).any():
            raise InputError(
                "Whole clusters were assigned, so all rows of a cluster must lie in one stratum of randomized= "
                "(--strata), and agree on any other assigned column. Name only the clusters' own strata."
            )
        whom = "each row" if len(first) == layout.rows else f"each of {len(first):,} clusters"
        where = f" within {count:,} strata" if (count := len(np.unique(strata))) > 1 else ""
        assumption = f"the target was assigned to {whom} at random{where}, with equal chances"
        return [Reassignment(layout.movable, units, first, strata[first], assumption, layout.strata is not None)]

    def diagnose(self, covariates: Covariates, updates: Sequence[LocalUpdate]) -> list[str]:
        """Warn of an assignment that plainly follows the given columns."""
        (update,) = updates
        assert isinstance(update, Reassignment)
        if not (found := imbalance(covariates, update.units, update.strata, update.orders)):
            return []
        doubt = Doubt(
            f"The target follows {listing(found)} more closely than a random assignment would (p ≤ 0.001), so the "
            "p-value may be wrong. If it was drawn within strata, or with other chances in some rows, name them in "
            "randomized= (--strata). If a column was measured afterwards, leave it out. If the target was not drawn "
            "at random, or many rows were lost, leave out randomized= (--randomized)."
        )
        return [doubt]

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, None]:
        """Columns of several kinds, none of which follows another."""
        table = {"arm": rng.choice(["a", "b", "c"], rows), "dose": rng.exponential(size=rows)}
        return pd.DataFrame(table | {"age": rng.normal(size=rows), "sex": rng.integers(2, size=rows)}), None

    def simulate_dependent(self, structure: Structure, rng: Generator) -> tuple[pd.DataFrame, None]:
        """The same, with a value for each cluster."""
        return self.simulate(len(structure.sizes), rng)[0].iloc[structure.clusters].reset_index(drop=True), None


@frozen(eq=False)
class Reassignment:
    """Permutes `columns` as one among the u units of each stratum.

    `units` (n,) are each row's, `first` (u,) is a row of each unit, and `strata` (u,) are the units'.
    """

    columns: tuple[int, ...]
    units: Ints
    first: Ints
    strata: Ints
    assumption: str
    model_free: bool
    independent: ClassVar[bool] = True
    stuck: ClassVar[str] = _STUCK

    def orders(self, count: int, rng: Generator) -> Ints:
        """(count, u): for each unit, the one of its stratum whose assignment it takes."""
        orders = np.empty((count, len(self.strata)), dtype=np.intp)
        orders[:, np.argsort(self.strata, kind="stable")] = np.argsort(self.strata + rng.random(orders.shape), axis=1)
        return orders

    def sufficient_statistic(self, state: Floats) -> Floats:
        """The units' values in order within each stratum."""
        values = state[:, self.first][:, :, self.columns]
        return np.array([each[np.lexsort((*each.T, self.strata))].ravel() for each in values])

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        sources = self.first[self.orders(len(state), rng)][:, self.units]
        return np.take_along_axis(state[:, :, self.columns], sources[:, :, None], axis=1)


def _units(covariates: Covariates) -> Ints:
    """(n,) labels of what was assigned: the rows, or the largest declared clusters in which the target is constant."""
    layout = covariates.layout
    structure = covariates.layout.structure
    if structure is None or not structure.groupings:
        return np.arange(layout.rows)
    target = covariates.target[:, layout.movable]
    if not (whole := [each for each in structure.groupings if not structure.varies_within(target, each).any()]):
        raise InputError(
            f"The target {listing(layout.target[j].name for j in layout.movable)} varies within clusters, so they were "
            "not assigned as wholes. If their rows were assigned one by one, name the clusters in randomized= "
            "(--strata) and leave out clusters=. For a stepped wedge or a crossover in periods, leave out randomized=."
        )
    return min(whole, key=np.max)

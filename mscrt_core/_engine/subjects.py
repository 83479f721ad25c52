"""The copies that `auto` takes for start-stop rows.

No model of the target can be right there, as how many rows a subject has, and what the later ones hold, depends on the
response. So the copies are mere shuffles. They give the law of a statistic that adjusts for the given columns itself.
"""

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.structure import Structure

ASSUMED = (
    "the hazard follows Cox's model on the given columns, with enough events for a variance that is summed by subject"
)


@frozen(eq=False)
class Shuffled:
    """Whole `subjects` (n,) trade their values of the target or, if it varies within them, single rows do."""

    subjects: Ints
    name = "shuffled"

    def updates(self, covariates: Covariates) -> list["_Shuffle"]:
        structure = Structure(np.unique(self.subjects, return_inverse=True)[1])
        if structure.varies_within(covariates.target).any():
            structure = Structure(np.arange(len(self.subjects)))
        return [_Shuffle(covariates.layout.movable, structure)] if covariates.layout.movable else []


@frozen(eq=False)
class _Shuffle:
    columns: tuple[int, ...]
    units: Structure
    independent = True

    def sufficient_statistic(self, state: Floats) -> Floats:
        return np.sort(state[:, self.units.starts][:, :, self.columns], axis=1).reshape(len(state), -1)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        rows = rng.permuted(np.tile(self.units.starts, (len(state), 1)), axis=1)[:, self.units.clusters]
        return np.take_along_axis(state[:, :, self.columns], rows[:, :, None], axis=1)

"""The approximate update of a discrete column with continuous neighbours.

The column's sums over the terms of its logistic model are sufficient, but holding them exactly would pin it.
So it is permuted with the fitted model's weights (conditional permutation: Berrett, Wang, Barber and Samworth
2020) while the sums are held close to their observed values, in the spirit of approximate co-sufficient
sampling (Barber and Janson 2022). An error in the fit acts only through the little that the sums still vary.
"""

from typing import ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Covariates
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.mixed._logistic import Model, fit

_SLACK = 0.02
"""The share of their free variance that the sums should keep."""
_STIFFEST = 4.0
"""The most that holding the sums may cost an average swap, in log-density. One in six is then accepted."""


@frozen(eq=False)
class HeldPermutation:
    """Metropolis swaps of two rows' levels. `centre` (k, d) holds the observed sums, times `tightness` (d,)."""

    exact: ClassVar[bool] = False
    assumption: ClassVar[str] = (
        "each discrete target column with a continuous neighbour follows a logistic model of its neighbours"
    )
    stuck: ClassVar[str] = (
        "this family swaps values between rows that could have had either, and there are few such rows. Leave out "
        "any column that determines the target, give fewer columns, or pass a sparser graph"
    )
    columns: tuple[int]
    model: Model
    tightness: Floats
    centre: Floats
    steps: int

    def sufficient_statistic(self, state: Floats) -> Floats:
        """The values in order. Only the counts of the levels are kept exactly."""
        return np.sort(state[:, :, self.columns[0]], axis=1)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        codes = np.searchsorted(self.model.levels, np.ascontiguousarray(state[:, :, self.columns[0]]))
        if len(self.model.design.moving):
            for copy, table in enumerate(state):
                self._swap(codes[copy : copy + 1], table, rng)
        else:
            self._swap(codes, state[0], rng)
        return self.model.levels[codes][:, :, None]

    def _swap(self, codes: Ints, table: Floats, rng: Generator) -> None:
        from mscrt_plugins.mixed._kernels import swap_levels

        terms = self.model.design.terms(table)
        held = np.ascontiguousarray(terms * self.tightness)
        swap_levels(codes, held, terms @ self.model.coefficients, self.centre, self.steps, rng)


def held_permutation(covariates: Covariates, position: int) -> HeldPermutation:
    model = fit(covariates, position)
    terms = model.design.terms(covariates.target)
    rows = len(terms)
    counts = np.bincount(model.codes)
    # Fine wiggles come last and matter least. Holding them loosely leaves a tight hold on the others.
    main = max(6, 1 + 2 * sum(column.width for column in covariates.layout.around(position)))
    weights = np.minimum(1, main / np.arange(1, terms.shape[1] + 1))
    weights[model.design.fixed.shape[1] :] = 1
    width = float(weights @ weights)
    # Free sums of orthonormal terms have the variance of a level's indicator; a swap moves them by 2d/n.
    free_variance = (1 - counts @ counts / rows**2) / len(counts)
    cost = min(width / rows / max(_SLACK * free_variance, 1e-12), _STIFFEST)
    tightness = weights * np.sqrt(cost * rows / (2 * width))
    centre = np.array([terms[model.codes == level].sum(axis=0) for level in range(len(counts))]) * tightness
    steps = int((3 + 3 * cost) * (rows - counts.max()))
    return HeldPermutation((position,), model, tightness, centre, steps)

"""A response's mixed model, for several factors, kinship, or the evidence between clusters. It serves every target.

The regression of independent rows is kept. Its residuals r over their standard deviations s have the covariance V, and
a target x enters as x w / s, for the fit's weights w. With P the precision that V leaves beyond the design, the score
is U = xᵀ P r, with the variance σ² xᵀ P x (Kang et al. 2010; for other responses, Liang and Zeger's equations).
"""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import asdict, evolve, field, frozen

from mscrt_core import Columns, rank_bound
from mscrt_core.arrays import COLLINEAR, Floats
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.components import Factor, cluster_terms
from mscrt_plugins._fitting.covariance import Covariance, absorbing, fit_covariance, fixed_levels
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.least_squares import whitening
from mscrt_plugins.screening._null import Modeller, NullModel
from mscrt_plugins.screening._terms import ROWS_PER_TERM

# With less than this share of its squares left by fixed levels, a target is constant in some factor.
_NOTHING_LEFT = 1e-9


def is_mixed(structure: Structure | None) -> bool:
    return structure is not None and (structure.kind == "related" or structure.pooled)


def modeller_of(structure: Structure | None, target: Floats | None = None) -> Modeller:
    """`Modeller.of`, for any structure."""
    return MixedModeller(structure=structure) if is_mixed(structure) else Modeller.of(structure, target)


@frozen(eq=False)
class _Generalized:
    """Least squares under a covariance: `basis` (d, n) is V⁻¹ times a design that is orthonormal under V⁻¹."""

    covariance: Covariance
    basis: Floats
    freedom: int

    @classmethod
    def of(cls, covariance: Covariance, design: Floats) -> "_Generalized":
        design = design / np.linalg.norm(design, axis=1, keepdims=True).clip(1e-300)
        solved = covariance.solve(design)
        basis = whitening(solved @ design.T).T @ solved
        return cls(covariance, basis, max(design.shape[1] - covariance.rank - len(basis), 1))

    def precision(self, values: Floats) -> Floats:
        """Map (n,) to P values."""
        return self.covariance.solve(values) - self.basis @ values @ self.basis

    def information(self, values: Floats) -> Floats:
        """Map (t, n) to each one's vᵀ P v."""
        return self.covariance.squares(values) - np.square(values @ self.basis.T).sum(axis=1)


@frozen(eq=False)
class _Solved:
    """A `model`, with P r, the noise σ², and P times the outcome from which effects are estimated."""

    model: _Generalized
    residual: Floats
    noise: float
    outcome: Floats


@frozen(eq=False, slots=False)
class MixedModel(NullModel):
    """Where the `structure` is not pooled, its levels are fixed, unless that leaves nothing of a target."""

    structure: Structure = field(kw_only=True)

    def test(self, adjusted: Any) -> tuple[Floats, Floats, Floats]:
        """Map targets (t, n) to their signed z-scores, their one-step estimates, and whether levels were fixed."""
        targets = adjusted * self._loadings
        found = np.zeros((3, len(targets)))
        whole = np.vecdot(targets, targets)
        left = np.flatnonzero(whole > 0)
        for fixed in (True, False)[self.structure.pooled :]:
            if not left.size:
                break
            solved = self._fixed if fixed else self._random
            own = targets[left]
            information = solved.model.information(own)
            moves = information > _NOTHING_LEFT * whole[left]
            scores, effects = np.array([solved.residual, solved.outcome]) @ own.T
            z = scores / np.sqrt((solved.noise * information).clip(1e-300))
            found[:, left[moves]] = np.array([z, effects / information.clip(1e-300), np.full(len(z), fixed)])[:, moves]
            left = left[~moves]
        return found[0], found[1], found[2]

    def effect(self, target: Floats) -> float:
        adjusted = self.adjusted(target[None])
        moves = np.linalg.norm(adjusted) > COLLINEAR * np.linalg.norm(target)
        return float(self.test(adjusted)[1][0]) if moves and self.informative else np.nan

    @cached_property
    def _spreads(self) -> Floats:
        return np.sqrt(np.maximum(self.variances, COLLINEAR * self.variances.mean()).clip(1e-300))

    @cached_property
    def _loadings(self) -> Floats:
        # A row's own weight in Cox's fit follows its time, so its expected one serves.
        return self._spreads if self.kind == "survival" else self.weights / self._spreads

    def _absorbing(self, loadings: Floats) -> Covariance:
        if np.ptp(loadings) <= COLLINEAR * loadings.max():
            return fixed_levels(self.structure)
        return absorbing([Factor.of(each, loadings) for each in self.structure.groupings])

    @cached_property
    def _fixed(self) -> _Solved:
        return self._solved(self._absorbing(self._loadings))

    @cached_property
    def _random(self) -> _Solved:
        errors = (self.residual / self._spreads)[None]
        return self._solved(fit_covariance(self.structure, errors, self.design * self._loadings))

    def _solved(self, covariance: Covariance) -> _Solved:
        model = _Generalized.of(covariance, self.design * self._loadings)
        errors = self.residual / self._spreads
        residual = model.precision(errors)
        (outcome, unit) = self.outcome
        outcome = unit * model.precision(outcome * (self._loadings if self.kind == "continuous" else 1 / self._spreads))
        return _Solved(model, residual, float(errors @ residual) / model.freedom, outcome)


@frozen(eq=False)
class MixedModeller(Modeller):
    structure: Any = None

    def serves(self, given: Columns) -> bool:
        absorbed = 0 if self.structure.pooled else fixed_levels(self.structure).rank
        return given.rows - absorbed >= ROWS_PER_TERM * max(rank_bound(given), 1)

    def model(self, found: Fit, spread: Floats) -> MixedModel:
        structure = self.structure
        if structure.pooled:
            # Sizes, and the clusters' means of the given columns, may confound a comparison between clusters.
            found = evolve(found.adding(cluster_terms(structure, found.dictionary.linear.T)[0].T), estimate=None)
        return MixedModel(**asdict(NullModel.of(found, None, spread), recurse=False), structure=structure)

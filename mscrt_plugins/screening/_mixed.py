"""A response's mixed model, for several factors, kinship, or the evidence between clusters. It serves every target.

The regression of independent rows is kept. Its residuals r over their standard deviations s have the covariance V, and
a target x enters as x w / s, for the fit's weights w. With P the precision that V leaves beyond the design, the score
is U = xᵀ P r, with the variance σ² xᵀ P x (Kang et al. 2010; for other responses, Liang and Zeger's equations).
"""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import asdict, evolve, field, frozen
from numpy.random import Generator

from mscrt_core import Columns, Context, Response, rank_bound
from mscrt_core.arrays import COLLINEAR, Floats, span
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.components import Factor, cluster_terms
from mscrt_plugins._fitting.covariance import Covariance, absorbing, fit_covariance, fixed_levels
from mscrt_plugins._fitting.least_squares import whitening
from mscrt_plugins._fitting.likelihoods import likelihood_of
from mscrt_plugins._fitting.solver import maximize
from mscrt_plugins.screening._fit import Fit, Fitter
from mscrt_plugins.screening._followed import Followed
from mscrt_plugins.screening._terms import ROWS_PER_TERM

_COVERAGE = 0.95
# The prior precision of a standardized coefficient. It only keeps a rare outcome's fit finite.
_RIDGE = 0.01
# With less than this share of its squares left by fixed levels, a target is constant in some factor.
_NOTHING_LEFT = 1e-9


def is_mixed(structure: Structure | None) -> bool:
    return structure is not None and (structure.kind == "related" or structure.pooled)


def fitter_of(structure: Structure | None, target: Floats | None = None) -> Fitter:
    """`Fitter.of`, for any structure."""
    return MixedFitter(structure=structure) if is_mixed(structure) else Fitter.of(structure, target)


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
class MixedFit(Fit):
    """Where the `structure` is not pooled, its levels are fixed, unless that leaves nothing of a target."""

    structure: Structure = field(kw_only=True)

    def test(self, adjusted: Any) -> tuple[Floats, Floats, Floats]:
        """Map targets (t, n) to their signed z-scores, their one-step estimates, and whether levels were fixed."""
        targets = adjusted * self._loadings
        found, whole = np.zeros((3, len(targets))), np.vecdot(targets, targets)
        left = np.flatnonzero(whole > 0)
        for fixed in (True, False)[self.structure.pooled :]:
            if not left.size:
                break
            solved, own = self._fixed if fixed else self._random, targets[left]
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

    def interval(self, target: Floats) -> list[float]:
        """The slope or log ratio for one unit of the `target` (n,), which may have gaps, and its 95% interval.

        It is one step of generalized least squares from the fit of independent rows, so a ratio is the population's.
        """
        from scipy.special import stdtrit

        target = np.where(np.isnan(target), np.nanmean(target), target)
        if np.isnan(self.effect(target)):
            return [np.nan] * 3
        own = self.adjusted(target[None])[0]
        fixed = bool(self.test(own[None])[2][0])
        if self.kind == "continuous":
            start, loadings, model = 0.0, self._loadings, (self._fixed if fixed else self._random).model
            residual = (self.values - self.values.mean()) * loadings
        else:
            likelihood, design = likelihood_of(self.source), np.vstack([own / own.std(), self.design]).T
            found = maximize(likelihood, design, offset=likelihood.intercept, precision=_RIDGE, overdispersed=True)
            start = found.coefficients[0] / own.std()
            loadings = self._spreads if self.kind == "survival" else np.sqrt(found.variances.clip(1e-12))
            covariance = self._absorbing(loadings) if fixed else self._random.model.covariance
            model, residual = _Generalized.of(covariance, self.design * loadings), found.scores / loadings
        own, solved = own * loadings, model.precision(residual)
        information = max(float(model.information(own[None])[0]), 1e-300)
        step = own @ solved / information
        noise = max(residual @ solved - step**2 * information, 0) / model.freedom
        # A target that is constant in a factor has only its levels to count on.
        held = [
            each.max() for each in self.structure.groupings if not self.structure.varies_within(target[:, None], each)
        ]
        reach = stdtrit(max(min([model.freedom, *held]) - 1, 1), (1 + _COVERAGE) / 2) * np.sqrt(noise / information)
        return (start + step + np.array([0, -reach, reach])).tolist()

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
        model, errors = _Generalized.of(covariance, self.design * self._loadings), self.residual / self._spreads
        residual, (outcome, unit) = model.precision(errors), self.outcome
        outcome = unit * model.precision(outcome * (self._loadings if self.kind == "continuous" else 1 / self._spreads))
        return _Solved(model, residual, float(errors @ residual) / model.freedom, outcome)


@frozen
class MixedFitter(Fitter):
    structure: Any = field(default=None, eq=False)

    def serves(self, given: Columns) -> bool:
        absorbed = 0 if self.structure.pooled else fixed_levels(self.structure).rank
        return given.rows - absorbed >= ROWS_PER_TERM * max(rank_bound(given), 1)

    def __call__(
        self, given: Columns, response: Response, rng: Generator | None = None, followed: Followed | None = None
    ) -> MixedFit:
        structure = self.structure
        if structure.pooled:
            # Sizes, and the clusters' means of the given columns, may confound a comparison between clusters.
            terms = span(cluster_terms(structure, given.matrix.T)[0].T)[:, 1:] * np.sqrt(given.rows)
            followed = followed or Followed(terms[:, :0], terms[:, :0])
            followed = evolve(followed, terms=np.hstack([followed.terms, terms]))
        fit = Fit.of(given, response, None, followed or None)
        return MixedFit(**asdict(fit, recurse=False), structure=structure)


@frozen(eq=False)
class MixedScore:
    """The squared z-scores of a target's columns and, as those often act in one direction, that of their sum."""

    fit: MixedFit

    @classmethod
    def of(cls, context: Context) -> "MixedScore":
        return cls(context.fit_given(MixedFitter(structure=context.layout.structure), limit=len(context.given)))

    def __call__(self, candidates: Floats) -> Floats:
        if not self.fit.informative:
            return np.zeros(len(candidates))
        columns = candidates.mT.reshape(-1, candidates.shape[1])
        adjusted = self.fit.adjusted(columns)
        moves = np.linalg.norm(adjusted, axis=1) > COLLINEAR * np.linalg.norm(columns, axis=1)
        z = (self.fit.test(adjusted)[0] * moves).reshape(len(candidates), -1)
        return np.vecdot(z, z) + (z.shape[1] > 1) * z.sum(axis=1) ** 2 / z.shape[1]

    def estimate_effect(self, candidate: Floats) -> float:
        return self.fit.effect(candidate.sum(axis=1))

    @property
    def leftover(self) -> Floats:
        return self.fit.residual[:, None]

"""Average effects of a treatment, by the augmented inverse-probability score (Robins, Rotnitzky and Zhao 1994).

For one level of the target against the reference, let τ(z) be the difference of their fitted means, r a row's
residual, and e₁ and e₀ their propensities. The estimate solves Σ w (g (τ - θ) + a r) = 0, where

    estimand   g                    a in the level   a in the reference
    ate        1                    1 / e₁           -1 / e₀
    att        1 in the level       1                -e₁ / e₀
    overlap    a²                   1 - p            -p,  with p = e₁ / (e₁ + e₀) (Li, Morgan and Zaslavsky 2018).

It is right if either fit is. It is linear in the response, Σ γ y, so its variance Σ γ² r² also counts how far the
fitted means had to reach beyond the rows of each level.
"""

from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.estimating import JITTER, Equations
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.least_squares import MOST_LEVERAGE, LeastSquares
from mscrt_plugins._fitting.likelihoods import likelihood_of
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.solver import inverse_of
from mscrt_plugins._fitting.wald import Wald
from mscrt_plugins._fitting.working import regress

ESTIMANDS = ("ate", "att", "overlap")
# The precisions, in rows, that the prior on an effect's slope in one given term may have.
_PRECISIONS = np.logspace(-1, 7, 33)
# A row's modelled variance is taken to be at least this share of the mean one.
_LEAST_VARIANCE = 0.05


@frozen(eq=False)
class Averages:
    """`arms` (n, 1 + k) are the indicators of the reference and of each other level, and `chances` their propensities.

    Changing from the reference to another level changes the column by `step`.
    """

    adjustment: Adjustment
    estimand: str
    arms: Floats
    chances: Floats
    step: float

    def estimate(self, basis: Floats, contrasts: list[Floats], *, cautious: bool = False) -> list[list[Wald]]:
        """For each level: of the coefficients of its effect on `basis` (n, q), whose first column is the intercept."""
        adjustment = self.adjustment
        rows = self.adjustment.fit.rows
        means = _Means.of(adjustment, self.arms, basis)
        roots = means.fit.squares.roots[:, 0]
        found = []
        for arm in range(1, self.arms.shape[1]):
            population, inverse_chances = self._weights(arm)
            weighted = basis.T * (population * roots**2)
            inverse = inverse_of(weighted @ basis)
            augmenting = basis.T * (inverse_chances * roots)
            modifiers = means.modifiers_of(arm)
            effects = modifiers @ means.coefficients
            values = inverse @ (weighted @ effects + augmenting @ means.residual)
            # What the estimate asks of the coefficients, beyond what the weighted residuals take back.
            asked = inverse @ (weighted @ modifiers - augmenting @ means.products.T) @ means.inverse
            influence = (means.fit.adjust(inverse @ augmenting / roots) + asked @ means.products).T
            unseen = (asked * means.precision) @ asked.T + JITTER * inverse @ inverse
            errors = means.residual / np.sqrt(1 - means.leverage)
            spread = np.sqrt(means.variances)
            equations = Equations.of_influence(
                adjustment.response, rows, values, influence * spread[:, None], errors / spread, unseen
            )
            # The rows are a sample, and so their own effects add to the error.
            parts = influence * errors[:, None] + (inverse @ weighted * (effects - basis @ values)).T
            equations = evolve(
                equations,
                parts=np.asarray(np.linalg.solve(equations.inverse, parts.T).T, dtype=float),
                noise=rows.noise(errors * roots, roots**2 * means.variances),
                freedom=means.fit.freedom,
            )
            found.append(equations.wald([each * adjustment.unit / self.step for each in contrasts], cautious=cautious))
        return found

    def _weights(self, arm: int) -> tuple[Floats, Floats]:
        """g and a, both (n,). No row's 1 / e exceeds √m times the mean among the m rows of its level (Ionides 2008)."""
        counts = self.arms.sum(axis=0)
        chances = np.maximum(self.chances, np.sqrt(counts) / len(self.arms))
        reference = self.arms[:, 0]
        own = self.arms[:, arm]
        if self.estimand == "ate":
            return np.ones(len(own)), own / chances[:, arm] - reference / chances[:, 0]
        if self.estimand == "att":
            return own, own - reference * self.chances[:, arm] / chances[:, 0]
        share = self.chances[:, arm] / (self.chances[:, arm] + self.chances[:, 0])
        weights = own * (1 - share) - reference * share
        return np.square(weights), weights


@frozen(eq=False)
class _Means:
    """The least squares of the response on the terms of the `fit`, and on each level times the `modifiers` (n, m).

    `products` (k m, n) are what the `fit` leaves of the latter. Their `coefficients` have a prior of this `precision`,
    and the covariance `inverse`. `residual`, `leverage` and the errors' modelled `variances` are (n,).
    """

    fit: Fit
    modifiers: Floats
    products: Floats
    precision: Floats
    inverse: Floats
    coefficients: Floats
    residual: Floats
    leverage: Floats
    variances: Floats

    @classmethod
    def of(cls, adjustment: Adjustment, arms: Floats, basis: Floats) -> "_Means":
        """The effect follows the `basis` (n, q) freely, and the given terms as far as the marginal likelihood says."""
        values = adjustment.response.values
        terms = adjustment.terms
        risks, variances = _risks(adjustment, arms)
        fit = adjustment.fit.adding(np.hstack([basis, risks])).on_own_scale(values[:, None])
        # The difference that a constant ratio makes follows the risk.
        free = np.hstack([basis, standardized(risks[:, 1:2] - risks[:, :1])])
        modifiers = np.hstack([free, terms])
        products = fit.adjust((arms.T[1:, None] * modifiers.T).reshape(-1, len(values)))
        outcome = fit.adjust(values)
        gram = products @ products.T
        shrunk = np.tile(np.arange(modifiers.shape[1]) >= free.shape[1], arms.shape[1] - 1)
        precision = np.where(shrunk, _best_precision(products, outcome, shrunk, fit.freedom), JITTER)
        inverse = inverse_of(gram + np.diag(precision))
        coefficients = inverse @ (products @ outcome)
        residual = outcome - coefficients @ products
        leverage = fit.leverage + np.vecdot(products.T @ inverse, products.T)
        noise = residual @ residual / max(len(values) - leverage.sum(), 1)
        variances = variances if risks.size else np.full(len(values), max(noise, JITTER**2))
        precision = precision * noise
        leverage = leverage.clip(max=MOST_LEVERAGE)
        return cls(fit, modifiers, products, precision, inverse, coefficients, residual, leverage, variances)

    def modifiers_of(self, arm: int) -> Floats:
        """(n, k m): what the `coefficients` multiply in the effect of this level."""
        width = self.modifiers.shape[1]
        return np.pad(self.modifiers, [(0, 0), ((arm - 1) * width, len(self.coefficients) - arm * width)])


def _risks(adjustment: Adjustment, arms: Floats) -> tuple[Floats, Floats]:
    """(n, 1 + k): a binary or count response's fitted mean under each level, and (n,) its variance under its own."""
    response = adjustment.response
    terms = np.hstack([arms[:, 1:], adjustment.confounders])
    if response.kind == "continuous":
        return arms[:, :0], arms[:, 0]
    link = regress(response, terms, None, adjustment.fit.rows.weights).link
    likelihood = likelihood_of(response)
    left = LeastSquares.of(np.column_stack([arms[:, 1:], link])).adding(adjustment.confounders).residual
    ratios = np.append(0, np.linalg.lstsq(left[:, :-1], left[:, -1], rcond=1e-6)[0])
    risks = np.column_stack(
        [response.values - likelihood.derivatives(link - arms @ ratios + each).scores for each in ratios]
    )
    variances = likelihood.derivatives(link).variances
    return risks, np.maximum(variances, _LEAST_VARIANCE * variances.mean())


def _best_precision(terms: Floats, outcome: Floats, shrunk: Any, freedom: float) -> float:
    """The λ that minimizes ν log(penalized squares) + log |I + G / λ|, for the `shrunk` ones of the `terms` (d, n)."""
    both = np.vstack([terms[shrunk], outcome])
    both -= both @ terms[~shrunk].T @ inverse_of(terms[~shrunk] @ terms[~shrunk].T) @ terms[~shrunk]
    gram = both @ both.T
    strength, axes = np.linalg.eigh(gram[:-1, :-1])
    left = gram[-1, -1] - (np.square(gram[-1, :-1] @ axes) / (strength + _PRECISIONS[:, None])).sum(axis=1)
    deviance = freedom * np.log(left.clip(1e-300)) + np.log1p(strength / _PRECISIONS[:, None]).sum(axis=1)
    return float(_PRECISIONS[deviance.argmin()])

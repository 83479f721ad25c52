"""Maximum likelihood under a Gaussian prior: Newton's method for one linear predictor, and L-BFGS for classes."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.likelihoods import Likelihood, NegativeBinomial

# Newton's method needs fewer than ten steps wherever the likelihood has a maximum.
_STEPS = 50
_HALVINGS = 30
# Counts get their dispersion anew in so many first steps. It then stays, so that the likelihood must rise.
_DISPERSION_STEPS = 6
# This share of the mean information is added to each coefficient's, so that collinear terms can be solved for.
_JITTER = 1e-12
_LEAST_INFORMATION = 1e-6


@frozen(eq=False)
class Estimate:
    """A fit: `link` = offset + design @ `coefficients`, and there the `scores` and `variances` (n,) of `likelihood`.

    `information` (d, d) is the likelihood's own, without the prior's precision.
    """

    likelihood: Likelihood
    coefficients: Floats
    link: Floats
    scores: Floats
    variances: Floats
    information: Floats


def maximize(
    likelihood: Likelihood,
    design: Floats,
    *,
    offset: Floats | float = 0.0,
    precision: Floats | float = 0.0,
    start: Floats | None = None,
    tolerance: float = 1e-10,
    overdispersed: bool = False,
) -> Estimate:
    """Maximize ℓ(offset + design @ β) - Σ precision β² / 2, halving each of Newton's steps until that rises.

    `design` is (n, d). The fit ends once the next step is shorter than `tolerance` squared standard errors. With
    `overdispersed`, counts get their dispersion estimated too. statsmodels would warn of separation, and a filter
    against that is not safe among threads.
    """
    coefficients = np.zeros(design.shape[1]) if start is None else start
    precision = precision * np.ones(len(coefficients))
    link = offset + design @ coefficients
    here = likelihood.derivatives(link)
    for number in range(_STEPS + 1):
        if overdispersed and isinstance(likelihood, NegativeBinomial) and number < _DISPERSION_STEPS:
            likelihood = likelihood.with_dispersion(link, len(coefficients))
            here = likelihood.derivatives(link)
        information = likelihood.information(design, link, here.variances)
        jitter = _JITTER * np.trace(information) / max(len(precision), 1) + 1e-300
        slope = here.scores @ design - precision * coefficients
        step = np.linalg.solve(information + np.diag(precision + jitter), slope)
        if step @ slope < tolerance or number == _STEPS:
            break
        height = here.value - precision @ coefficients**2 / 2
        change = design @ step
        for share in 0.5 ** np.arange(_HALVINGS):
            moved = coefficients + share * step
            there = likelihood.derivatives(link + share * change)
            if there.value - precision @ moved**2 / 2 > height:
                break
        else:
            break
        coefficients = moved
        link = link + share * change
        here = there
    return Estimate(likelihood, coefficients, link, here.scores, here.variances, information)


def inverse_root(information: Floats) -> Floats:
    """R with R Rᵀ the inverse of `information` (d, d), which is taken to be at least 1e-6 in every direction."""
    strength, axes = np.linalg.eigh(information)
    return axes / np.sqrt(np.maximum(strength, _LEAST_INFORMATION))


def inverse_of(information: Floats) -> Floats:
    root = inverse_root(information)
    return root @ root.T


def maximize_multinomial(
    terms: Floats, codes: Ints, features: Floats, variances: Floats, *, tolerance: float = 0.01, steps: int = 60
) -> tuple[Floats, Floats]:
    """Fit P(class c) ∝ exp(a_c + terms @ B @ features[c]), where each entry of B (d, w) has the prior N(0, variances).

    `terms` (n, d) have variance 1, `codes` (n,) take every value below m, and `features` are (m, w). Return B and the
    logits (n, m). The fit ends once no coefficient is off by `tolerance` standard errors, or after so many `steps`.
    The Hessian has (d w)² entries, too many for Newton's method.
    """
    from scipy.optimize import minimize

    counts = np.bincount(codes)
    sums = terms.T @ features[codes]
    # In these units the objective's curvature is near 1 in every direction, so that few iterations are needed.
    penalty = 1 / (1 + len(terms) * variances)
    units = np.sqrt(variances * penalty)

    def unpack(point: Floats) -> tuple[Floats, Floats, Floats]:
        intercepts = np.log(counts) + point[: len(counts)] / np.sqrt(counts)
        free = point[len(counts) :].reshape(units.shape)
        return intercepts, free, intercepts + terms @ (free * units) @ features.T

    def objective(point: Floats) -> tuple[float, Floats]:
        intercepts, free, logits = unpack(point)
        top = logits.max(axis=1, keepdims=True)
        chances = np.exp(logits - top)
        totals = chances.sum(axis=1, keepdims=True)
        chances /= totals
        value = np.sum(top + np.log(totals)) - counts @ intercepts + np.sum((penalty * free / 2 - sums * units) * free)
        slope = (terms.T @ (chances @ features) - sums) * units + penalty * free
        return value, np.append((chances.sum(axis=0) - counts) / np.sqrt(counts), slope)

    options = {"maxiter": steps, "gtol": tolerance}
    point = minimize(objective, np.zeros(len(counts) + units.size), jac=True, method="L-BFGS-B", options=options).x
    _, free, logits = unpack(point)
    return free * units, logits

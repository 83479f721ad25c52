"""A multinomial logistic model of one target column given its neighbours."""

import numpy as np
from attrs import frozen

from mscrt_core import Column, Covariates, one_hot
from mscrt_core.arrays import Floats, Ints, independent_columns
from mscrt_plugins.mixed._terms import model_basis

_PRIOR_VARIANCE = 4.0
"""Of the log-odds ratio for one standard deviation of a term: wide, but it keeps a separated fit finite."""


@frozen(eq=False)
class Design:
    """Maps a state of the target to the model's terms, which are orthonormal at the observed state.

    Neighbours in the target enter only linearly: theirs are then sums that their own updates keep too.
    """

    fixed: Floats
    moving: Ints
    kinds: tuple[Column, ...]
    origin: Floats
    weights: Floats
    overlap: Floats

    def terms(self, table: Floats) -> Floats:
        """(n, t) to (n, d), the intercept first."""
        raw = one_hot(table[:, self.moving], self.kinds) - self.origin
        return np.hstack([self.fixed, raw @ self.weights - self.overlap])


@frozen(eq=False)
class Model:
    """`codes` (n,) index the sorted `levels`, whose log-odds are `design.terms(state) @ coefficients`."""

    levels: Floats
    codes: Ints
    design: Design
    coefficients: Floats


def fit(covariates: Covariates, position: int) -> Model:
    levels, codes = np.unique(covariates.target[:, position], return_inverse=True)
    design = _design(covariates, position)
    return Model(levels, codes, design, regress(design.terms(covariates.target), codes))


def _design(covariates: Covariates, position: int) -> Design:
    near = covariates.layout.neighbours[position]
    kinds = tuple(covariates.layout.target[j] for j in near.target)
    raw = one_hot(covariates.target[:, near.target], kinds)
    fixed = model_basis(covariates.given.take(near.given), reserved=raw.shape[1])
    origin, known = raw.mean(axis=0), fixed.shape[1] - 1
    kept = independent_columns(np.hstack([fixed[:, 1:], raw]))[known:] - known
    centred = (raw - origin)[:, kept]
    explained = fixed @ (fixed.T @ centred)
    weights = np.zeros((raw.shape[1], len(kept)))
    weights[kept] = np.linalg.inv(np.linalg.qr(centred - explained, mode="r")) if len(kept) else 0
    return Design(fixed, near.target, kinds, origin, weights, explained @ weights[kept])


def regress(terms: Floats, codes: Ints, prior_variance: float = _PRIOR_VARIANCE) -> Floats:
    """Ridge coefficients (d, k) of the levels `codes` on orthonormal `terms` (n, d), the intercept first."""
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    counts, scale = np.bincount(codes), np.sqrt(len(codes))
    coefficients = np.zeros((terms.shape[1], len(counts)))
    if len(counts) == 1 or terms.shape[1] == 1:
        coefficients[0] = np.log(counts) / terms[0, 0]
        return coefficients
    # Of two levels, only the second has coefficients.
    free, design, seen = slice(len(counts) == 2, None), terms * scale, codes[:, None] == np.arange(len(counts))
    ridge = (np.arange(terms.shape[1]) > 0)[:, None] / prior_variance

    def objective(point: Floats) -> tuple[float, Floats]:
        coefficients[:, free] = point.reshape(len(coefficients), -1)
        logs = log_softmax(design @ coefficients, axis=1)
        slope = design.T @ (np.exp(logs) - seen) + ridge * coefficients
        return (np.sum(ridge * coefficients**2) / 2 - logs[seen].sum()) / len(codes), slope[:, free].ravel() / len(
            codes
        )

    # A rough fit will do, since the update also holds the model's sums. scikit-learn would warn of one, and a filter
    # against that is not safe among threads.
    options = {"maxiter": 500, "gtol": 1e-6, "ftol": 1e-14}
    objective(minimize(objective, coefficients[:, free].ravel(), jac=True, method="L-BFGS-B", options=options).x)
    return coefficients * scale

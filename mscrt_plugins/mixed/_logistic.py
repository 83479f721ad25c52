"""A multinomial logistic model of one target column given its neighbours."""

import numpy as np
from attrs import frozen

from mscrt_core import Column, Covariates, one_hot
from mscrt_core.arrays import Floats, Ints, independent_columns, span
from mscrt_plugins._fitting.confounding import fit_target
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.solver import maximize_multinomial
from mscrt_plugins._fitting.terms import curved_terms

# Unchosen curved terms take a fifth of the rows, and stop at 60, as every exchange of two rows costs time by the terms.
_ROWS_PER_TERM = 5
_MOST_TERMS = 60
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
    given = covariates.given.take(near.given)
    own = covariates.target[:, [position]]
    shown = fit_target((own == np.unique(own)) * 1.0, Dictionary.of(given), Rows()).nonlinear
    chosen = np.hstack([given.matrix, shown, covariates.followed_terms()])
    room = min(given.rows // _ROWS_PER_TERM, _MOST_TERMS) - raw.shape[1] - chosen.shape[1]
    fixed = span(np.hstack([chosen, *(terms for _, terms in curved_terms(given, room, local=False))]))
    origin = raw.mean(axis=0)
    known = fixed.shape[1] - 1
    kept = independent_columns(np.hstack([fixed[:, 1:], raw]))[known:] - known
    centred = (raw - origin)[:, kept]
    explained = fixed @ (fixed.T @ centred)
    weights = np.zeros((raw.shape[1], len(kept)))
    weights[kept] = np.linalg.inv(np.linalg.qr(centred - explained, mode="r")) if len(kept) else 0
    return Design(fixed, near.target, kinds, origin, weights, explained @ weights[kept])


def regress(terms: Floats, codes: Ints, prior_variance: float = _PRIOR_VARIANCE) -> Floats:
    """Ridge coefficients (d, k) of the levels `codes` on orthonormal `terms` (n, d), the intercept first."""
    counts = np.bincount(codes)
    root = np.sqrt(len(codes))
    # Of two levels, only the second has coefficients.
    features = np.eye(len(counts))[:, int(len(counts) == 2) :]
    variances = np.full((terms.shape[1] - 1, features.shape[1]), prior_variance)
    logits = maximize_multinomial(root * terms[:, 1:], codes, features, variances, tolerance=1e-5, steps=500)[1]
    return np.asarray(np.linalg.lstsq(terms, logits)[0], dtype=float)

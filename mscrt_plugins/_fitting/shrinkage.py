"""Linear terms that are too many to fit freely: a prior shrinks them, and is learned from the outcome."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.least_squares import LeastSquares

# So many terms are expected to matter.
_EXPECTED = 20.0
# A term's prior variance, in units of the sampling variance that its coefficient would have on its own.
# They reach from a term that can just be seen to one that is fitted all but freely.
_VARIANCES = np.array([0, *4.0 ** np.arange(7)])
# Before any learning, each larger variance is 0.4 times as likely, and at most this share is active.
_SLAB = np.array([0, *0.4 ** np.arange(7)]) / (0.4 ** np.arange(7)).sum()
_MOST_ACTIVE = 0.8
# Rounds of learning the variances, and steps of EM for the mixture's weights in each. More change no power.
_ROUNDS = 6
_EM_STEPS = 3
# A direction that is shrunk less is left alone, which spares every candidate the projection on it.
_NEGLIGIBLE_SHRINKAGE = 0.04


@frozen(eq=False)
class Shrinkage:
    """The symmetric root of I - H, for the hat matrix H = axes diag(shares) axesᵀ of a ridge regression.

    It whitens an outcome whose coefficients are random. `axes` (n, r) are orthonormal.
    """

    axes: Floats
    shares: Floats

    @classmethod
    def of(cls, fit: LeastSquares, terms: Floats, searched: float) -> "Shrinkage":
        """Of `terms` (n, d) beside `fit`, which stays free. They are the best of `searched` for its outcome."""
        if not terms.size:
            return cls(terms, np.empty(0))
        axes, lengths, turn = np.linalg.svd(fit.left(terms).T, full_matrices=False)
        inside = axes.T @ fit.residual / np.sqrt(fit.squares)
        design = lengths[:, None] * turn
        design = design * np.sqrt(_prior_variances(design, inside, searched, fit.freedom))
        strength, inner = np.linalg.eigh(design @ design.T)
        kept = strength > _NEGLIGIBLE_SHRINKAGE
        return cls(axes @ inner[:, kept], strength[kept] / (1 + strength[kept]))

    @property
    def rank(self) -> float:
        return float(self.shares.sum())

    @property
    def leverage(self) -> Floats:
        return np.square(self.axes) @ self.shares

    def __call__(self, values: Floats) -> Floats:
        return values - (values @ self.axes * (1 - np.sqrt(1 - self.shares))) @ self.axes.T


def _prior_variances(design: Floats, outcome: Floats, searched: float, freedom: int) -> Floats:
    """Give each term the Gaussian prior that shrinks it as much as a mixture of Gaussians would.

    The mixture's weights are learned, as in adaptive shrinkage (Stephens 2017). Terms that were searched and left out
    count as inactive, which undoes the bias of picking the others. The `outcome` is part of one of length 1.
    """
    active = min(_EXPECTED, _MOST_ACTIVE * searched)
    prior = np.append(searched - active, active * _SLAB[1:])
    weights = prior / prior.sum()
    variances = np.full(design.shape[1], weights @ _VARIANCES)
    for _ in range(_ROUNDS):
        information, likelihood = _leave_one_out(design, outcome, variances, freedom)
        for _ in range(_EM_STEPS):
            posterior = likelihood * weights
            posterior /= posterior.sum(axis=1, keepdims=True)
            weights = posterior.sum(axis=0) + prior
            weights[0] += searched - len(variances)
            weights /= weights.sum()
        kept = posterior / (1 + information[:, None] * _VARIANCES)
        # Going half way keeps correlated terms from taking turns to explain the same thing.
        variances = np.sqrt(variances * (kept @ _VARIANCES) / kept.sum(axis=1))
    return variances


def _leave_one_out(design: Floats, outcome: Floats, variances: Floats, freedom: int) -> tuple[Floats, Floats]:
    """Given the others' priors: each term's information (d,), and its likelihood at each of `_VARIANCES`."""
    from scipy.linalg import solve_triangular

    root = np.linalg.cholesky((design * variances) @ design.T + np.eye(len(design)))
    white = solve_triangular(root, np.hstack([design, outcome]), lower=True, check_finite=False)
    outside = max(1 - np.square(outcome).sum(), 0)
    design, outcome = np.hsplit(white, [len(variances)])
    information = np.vecdot(design.T, design.T)
    signal = np.square(outcome.T @ design).sum(axis=0)
    own = 1 - variances * information
    information = information / own
    total = outside + np.square(outcome).sum() + variances * signal / own
    spread = 1 + information[:, None] * _VARIANCES
    share = (signal / own**2 / total)[:, None] * _VARIANCES / spread
    log = -outcome.shape[1] / 2 * (np.log(spread) + freedom * np.log1p(-np.minimum(share, 1 - 1e-9)))
    return information, np.exp(log - log.max(axis=1, keepdims=True)).clip(1e-90)

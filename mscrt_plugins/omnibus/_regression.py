"""Bayesian regression on many terms: clear ones are fitted freely, and the rest shrunk by a learned prior."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import COLLINEAR, Floats, Ints
from mscrt_plugins.omnibus._dense import TermSets

# A term's prior variance, in units of the sampling variance that its coefficient would have on its own.
# They reach from a term that can just be seen to one that is fitted all but freely.
_VARIANCES = np.array([0, *4.0 ** np.arange(7)])
# Before any learning, each larger variance is 0.4 times as likely, and at most this share of a kind is active.
_SLAB = np.array([0, *0.4 ** np.arange(7)]) / (0.4 ** np.arange(7)).sum()
_MOST_ACTIVE = 0.8
# Rounds of learning the variances, and steps of EM for the mixture's weights in each. More change no power.
_ROUNDS, _EM_STEPS = 6, 3
# A term is fitted freely only on what Kass and Raftery (1995) call strong evidence.
_FREE_ODDS = 20.0
# A direction that is shrunk less is left out of the basis, on which every candidate is projected.
_NEGLIGIBLE_SHRINKAGE = 0.04
_MAX_RANK = 256
# Below this many rows the BIC's penalty would admit nearly any term.
_FEWEST_BIC_ROWS = 20
_ROWS_PER_FREE_TERM = 3


@frozen(eq=False)
class Terms:
    """Columns (n, d) of unit length. Each is of one of a few `kinds` (d,), which share a prior.

    `searched` counts, for each kind, the terms from which these were picked by their relation to y, and
    `expected` how many of those the prior expects to matter.
    """

    values: Floats
    kinds: Ints
    searched: Floats
    expected: Floats


@frozen(eq=False)
class Fit:
    """A fit with hat matrix near `basis @ basis.T`; the columns of `basis` (n, r) fall in importance."""

    residual: Floats
    basis: Floats
    freedom: int


def select_forward(terms: Terms, response: Floats, start: Floats, odds: float = 1) -> tuple[Floats, Floats]:
    """Add terms while the extended BIC of Chen and Chen (2008) favours them by the given `odds`.

    The orthogonal columns of `start` (n, m), the intercept first, are taken in any case. Return an orthonormal
    basis (n, r) of them and the chosen terms, and the residual (n, k).
    """
    values, (rows, outputs) = terms.values, response.shape
    rank = start.shape[1] - 1
    basis = np.empty((rank + 1 + min((rows - rank) // _ROWS_PER_FREE_TERM, values.shape[1], _MAX_RANK), rows))
    basis[:rank] = (start[:, :-1] / np.linalg.norm(start[:, :-1], axis=0)).T
    search = 2 * np.log(odds * np.maximum(terms.searched, 1))
    penalty = outputs * np.log(max(rows, _FEWEST_BIC_ROWS)) + search[terms.kinds]
    residual = response - basis[:rank].T @ (basis[:rank] @ response)
    left, direction = np.vecdot(values.T, values.T) - np.square(basis[:rank] @ values).sum(axis=0), start[:, -1]
    while True:
        for _ in range(2):
            direction = direction - (basis[:rank] @ direction) @ basis[:rank]
        basis[rank] = direction / np.linalg.norm(direction)
        residual -= np.outer(basis[rank], basis[rank] @ residual)
        products = np.vstack([basis[rank], residual.T]) @ values
        left -= products[0] ** 2
        rank += 1
        total = np.square(residual).sum()
        if rank == len(basis) or total <= COLLINEAR**2 * np.square(response).sum():
            break
        share = np.square(products[1:]).sum(axis=0) / np.where(left > 1e-8, left, np.inf) / total
        gain = -(rows - rank) * outputs * np.log1p(-np.minimum(share, 1 - 1e-9)) - penalty
        # Rounding lets terms that fit equally well tie in any units.
        best = gain.round(5).argmax()
        if gain[best] <= 0:
            break
        direction = values[:, best]
    return basis[:rank].T, residual


def regress(terms: Terms, response: Floats, roots: Floats, term_sets: TermSets | None = None) -> Fit:
    """Fit `response` (n, k), whose columns have independent noise of equal variance and share the prior.

    The rows of `terms` and `response` have been multiplied by `roots` (n,), and those of the `term_sets` have not.
    """
    free, residual = select_forward(terms, response, roots[:, None], odds=_FREE_ODDS)
    exact = np.linalg.norm(residual) <= COLLINEAR * np.linalg.norm(response)
    if term_sets and not exact and (dense := term_sets.followed(roots, free, residual)).size:
        free, residual = select_forward(terms, response, np.hstack([free, dense]), odds=_FREE_ODDS)
    freedom, size = len(response) - free.shape[1], np.linalg.norm(residual)
    if not terms.kinds.size or size <= COLLINEAR * np.linalg.norm(response):
        return Fit(residual, free, freedom)
    loadings = free.T @ terms.values
    design, outcome = _fewest_rows(terms.values, free, loadings, residual / size)
    scales = np.sqrt(_prior_variances(design, outcome, terms, freedom))
    design *= scales
    strength, axes = np.linalg.eigh(design @ design.T)
    strength, axes = np.maximum(strength[::-1], 0), axes[:, ::-1]
    directions = scales[:, None] * (design.T @ axes)
    coefficients = directions @ (axes.T @ outcome / (1 + strength[:, None])) * size
    kept = np.flatnonzero(strength > _NEGLIGIBLE_SHRINKAGE)[: max(_MAX_RANK - free.shape[1] + 1, 0)]
    directions = directions[:, kept] / np.sqrt(strength[kept] * (1 + strength[kept]))
    basis = terms.values @ directions
    basis -= free @ (loadings @ directions)
    residual -= terms.values @ coefficients - free @ (loadings @ coefficients)
    return Fit(residual, np.hstack([free, basis]), freedom)


def _fewest_rows(values: Floats, free: Floats, loadings: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """The terms less their part in `free`, and `residual`, on at most d + k rows with the same products."""
    width = values.shape[1]
    if len(values) <= width + residual.shape[1]:
        return values - free @ loadings, residual
    cross = residual.T @ values
    gram = np.block([[values.T @ values - loadings.T @ loadings, cross.T], [cross, residual.T @ residual]])
    strength, axes = np.linalg.eigh(gram)
    root = (axes * np.sqrt(np.maximum(strength, 0))).T
    return root[:, :width], root[:, width:]


def _prior_variances(design: Floats, outcome: Floats, terms: Terms, freedom: int) -> Floats:
    """Give each term the Gaussian prior that shrinks it as much as a mixture of Gaussians would.

    The mixture's weights are learned for each kind of term, as in adaptive shrinkage (Stephens 2017). Terms
    that were searched and left out count as inactive, which undoes the bias of picking the others.
    """
    member = (terms.kinds == np.arange(len(terms.searched))[:, None]).astype(float)
    active = np.minimum(terms.expected, _MOST_ACTIVE * terms.searched)[:, None] + 1e-9
    prior = active * _SLAB
    prior[:, 0] = np.maximum(terms.searched, 1) - active[:, 0]
    weights = prior / prior.sum(axis=1, keepdims=True)
    variances = (weights @ _VARIANCES)[terms.kinds]
    for _ in range(_ROUNDS):
        information, likelihood = _leave_one_out(design, outcome, variances, freedom)
        for _ in range(_EM_STEPS):
            posterior = likelihood * weights[terms.kinds]
            posterior /= posterior.sum(axis=1, keepdims=True)
            weights = member @ posterior + prior
            weights[:, 0] += terms.searched - member.sum(axis=1)
            weights /= weights.sum(axis=1, keepdims=True)
        kept = posterior / (1 + information[:, None] * _VARIANCES)
        # Going half way keeps correlated terms from taking turns to explain the same thing.
        variances = np.sqrt(variances * (kept @ _VARIANCES) / kept.sum(axis=1))
    return variances


def _leave_one_out(design: Floats, outcome: Floats, variances: Floats, freedom: int) -> tuple[Floats, Floats]:
    """Given the others' priors: each term's information (d,), and its likelihood at each of `_VARIANCES`."""
    from scipy.linalg import solve_triangular

    root = np.linalg.cholesky((design * variances) @ design.T + np.eye(len(design)))
    white = solve_triangular(root, np.hstack([design, outcome]), lower=True, check_finite=False)
    design, outcome = np.hsplit(white, [len(variances)])
    information, signal = np.vecdot(design.T, design.T), np.square(outcome.T @ design).sum(axis=0)
    own = 1 - variances * information
    information, total = information / own, np.square(outcome).sum() + variances * signal / own
    spread = 1 + information[:, None] * _VARIANCES
    share = (signal / own**2 / total)[:, None] * _VARIANCES / spread
    log = -outcome.shape[1] / 2 * (np.log(spread) + freedom * np.log1p(-np.minimum(share, 1 - 1e-9)))
    return information, np.exp(log - log.max(axis=1, keepdims=True)).clip(1e-90)

"""Bayesian regression on many weak terms: clear ones are fitted freely, and the rest shrunk by a learned prior."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.scaling import strongest
from mscrt_plugins._fitting.scan import FACTORS, scanned_factors

# How many terms of each kind are expected to matter: linear ones, squares, cosines and products.
_EXPECTED = np.array([20.0, 3, 3, 4])
# The best so many cosines and products are shrunk. Each is worth at most a few rows, so a tall table takes fewer.
_WEAK_TERMS, _WEAK_CELLS = 40, 2**18
_FREQUENCIES = 7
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


@frozen(eq=False)
class Terms:
    """Columns (n, d) of unit length. Each is of one of a few `kinds` (d,), which share a prior.

    `searched` counts, for each kind, the terms from which these were picked by their relation to the outcome.
    """

    values: Floats
    kinds: Ints
    searched: Floats


@frozen(eq=False)
class Shrunk:
    """A fit with hat matrix near `basis @ basis.T`; the columns of `basis` (n, r) fall in importance."""

    residual: Floats
    basis: Floats
    freedom: int


def linear_terms(dictionary: Dictionary) -> Terms:
    width = dictionary.linear.shape[1]
    return Terms(unit_length(dictionary.linear), np.zeros(width, dtype=np.intp), np.array([width, 0.0, 0, 0]))


def weak_terms(dictionary: Dictionary, fit: LeastSquares, unseen: float) -> Terms:
    """All linear terms, and the squares, cosines and products that best fit the residual of `fit`.

    The dictionary's columns were picked from `unseen` times as many.
    """
    count = min(_WEAK_TERMS, _WEAK_CELLS // dictionary.rows)
    parts = [dictionary.linear, *[dictionary.linear[:, :0]] * 3]
    scores = fit.scores
    if count and dictionary.factors.size:
        factors = scanned_factors(dictionary, fit, FACTORS)
        explained = dictionary.product_scores(scores, factors)
        squares = factors[strongest(np.diagonal(explained), count // 2)]
        first, second = factors[np.array(np.divmod(strongest(np.triu(explained, 1).ravel(), count), len(factors)))]
        parts[1] = np.square(dictionary.factors[:, squares])
        parts[3] = dictionary.factors[:, first] * dictionary.factors[:, second]
    if count and len(dictionary.bendable):
        sums = dictionary.bin_sums(scores, dictionary.bendable[:0])
        explained = dictionary.cosine_scores(*sums)[:, 2 : 1 + _FREQUENCIES, 0]
        # Smooth shapes are the likelier ones.
        explained /= np.sqrt(2 + np.arange(explained.shape[1]))
        columns, frequencies = np.divmod(strongest(explained.ravel(), count), explained.shape[1])
        parts[2] = dictionary.cosines(columns, 2 + frequencies)
    width = dictionary.linear.shape[1]
    searched = np.array([1, 1, _FREQUENCIES - 1, max(width - 1, 0) / 2]) * width * unseen
    kinds = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    values = np.empty((dictionary.rows, len(kinds)), order="F")
    np.concatenate(parts, axis=1, out=values)
    for own in np.array_split(values, 1 + values.size // _WEAK_CELLS, axis=1):
        own[:] = unit_length(own)
    return Terms(values, kinds, searched)


def shrink(terms: Terms, start: LeastSquares) -> Shrunk:
    """Add `terms` to the fit `start`, which stays free. The outcome's columns share the prior."""
    fit = start.select(terms.values, start.bic(terms.searched[terms.kinds], _FREE_ODDS))[1]
    free, freedom = fit.basis, fit.freedom
    if not terms.kinds.size or fit.exact:
        return Shrunk(fit.residual, free, freedom)
    values = terms.values if (fit.roots == 1).all() else terms.values * fit.roots
    size = np.sqrt(fit.squares)
    loadings = free.T @ values
    design, outcome = _fewest_rows(values, free, loadings, fit.residual / size)
    scales = np.sqrt(_prior_variances(design, outcome, terms, freedom))
    design *= scales
    strength, axes = np.linalg.eigh(design @ design.T)
    strength, axes = np.maximum(strength[::-1], 0), axes[:, ::-1]
    directions = scales[:, None] * (design.T @ axes)
    coefficients = directions @ (axes.T @ outcome / (1 + strength[:, None])) * size
    kept = np.flatnonzero(strength > _NEGLIGIBLE_SHRINKAGE)[:_MAX_RANK]
    directions = directions[:, kept] / np.sqrt(strength[kept] * (1 + strength[kept]))
    basis = values @ directions
    basis -= free @ (loadings @ directions)
    residual = fit.residual - values @ coefficients + free @ (loadings @ coefficients)
    return Shrunk(residual, np.hstack([free, basis]), freedom)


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
    active = np.minimum(_EXPECTED, _MOST_ACTIVE * terms.searched)[:, None] + 1e-9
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

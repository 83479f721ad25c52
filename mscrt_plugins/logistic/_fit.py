"""A multinomial logistic regression of a block's patterns, under a Gaussian prior that is learned from the data.

A fit remembers the rows that it was fitted to, most of all the few carriers of a rare column, and copies drawn
from it would resemble the observed column. So each term is shrunk as far as the marginal likelihood of a linear
model allows, and each row gets the log-odds that the fit would give without it.
"""

import numpy as np

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.least_squares import MOST_LEVERAGE, LeastSquares
from mscrt_plugins._fitting.solver import maximize_multinomial
from mscrt_plugins.logistic._blocks import Block

# Candidates for a coefficient's prior variance, in units of its sampling variance.
_RATIOS = np.append(0, 2.0 ** np.arange(-3, 14))
# A term is fitted freely if chance would put one of all the terms so far out this rarely.
_STANDS_OUT = 0.05
# Its prior is twice as wide as its estimate, which is taken to be no more than this log-odds ratio.
_WIDER = 2.0
_STEEPEST = 5.0


def fit(block: Block, terms: Floats, term_sets: Ints) -> tuple[Floats, Floats]:
    """Return the coefficients (d, patterns) of `terms` (n, d), and what to add to each row's log-odds (n, patterns).

    The terms have mean 0 and variance 1, and those of one of the `term_sets` (d,) share a prior. The intercepts are
    left out, as a permutation cancels them.
    """
    from scipy.special import softmax

    variances = _prior_variances(terms, block.features[block.codes], term_sets)
    used = variances.any(axis=1)
    coefficients = np.zeros(variances.shape)
    if not used.any():
        return coefficients @ block.features.T, np.zeros((len(terms), len(block.patterns)))
    terms = terms[:, used]
    variances = variances[used]
    coefficients[used], logits = maximize_multinomial(terms, block.codes, block.features, variances)
    chances = softmax(logits, axis=1)
    return coefficients @ block.features.T, _without_own_row(block, terms, variances, chances) @ block.features.T


def _without_own_row(block: Block, terms: Floats, variances: Floats, chances: Floats) -> Floats:
    """(n, w): one Newton step from the fit towards the fit without each row (Rad and Maleki 2020), by feature."""
    from scipy.linalg import solve_triangular

    means = chances @ block.features
    weights = np.maximum(chances @ block.features**2 - means**2, 0)
    change = means - block.features[block.codes]
    for k, prior in enumerate(variances.T):
        if not prior.any():
            # Nothing was fitted to this feature, and older scipy cannot solve an empty system.
            change[:, k] = 0
            continue
        scaled = terms[:, prior > 0] * np.sqrt(prior[prior > 0])
        scaled -= weights[:, k] @ scaled / max(weights[:, k].sum(), 1e-12)
        weighted = scaled * np.sqrt(weights[:, [k]])
        root = np.linalg.cholesky(weighted.T @ weighted + np.eye(scaled.shape[1]))
        spread = np.square(solve_triangular(root, scaled.T, lower=True, check_finite=False)).sum(axis=0)
        change[:, k] *= spread / (1 - np.minimum(spread * weights[:, k], MOST_LEVERAGE))
    return change


def _prior_variances(terms: Floats, features: Floats, term_sets: Ints) -> Floats:
    """(d, w): one variance for each term set and feature, and a wide one for the terms that stand out.

    A linear coefficient over the share of variance that is left is a log-odds ratio, as in discriminant analysis.
    """
    from scipy.special import chdtri

    rows = len(terms)
    bar = chdtri(1, _STANDS_OUT / max(terms.shape[1], 1))
    terms = terms / np.sqrt(rows)
    gram = terms.T @ terms
    variances = np.zeros((terms.shape[1], features.shape[1]))
    spectra = {}
    for k, feature in enumerate(features.T):
        chosen, free = LeastSquares.of(feature[:, None]).select(terms, bar, sandwich=bar)
        residual = free.residual[:, 0]
        factors = free.basis.T @ terms
        total = max(float(residual @ residual), 1e-6 * rows)
        products = residual @ terms
        for term_set in np.unique(term_sets).tolist():
            at = np.flatnonzero(term_sets == term_set)
            key = (term_set, *sorted(chosen))
            if key not in spectra:
                spectra[key] = np.linalg.eigh(gram[np.ix_(at, at)] - factors[:, at].T @ factors[:, at])
            strength, axes = spectra[key]
            variances[at, k] = _best_ratio(strength, products[at] @ axes, total, rows - 1 - len(chosen)) / total
        if chosen.size:
            slopes = np.linalg.solve(gram[np.ix_(chosen, chosen)], feature @ terms[:, chosen])
            variances[chosen, k] = np.square(_WIDER * np.minimum(np.abs(slopes) * np.sqrt(rows) / total, _STEEPEST))
    return variances


def _best_ratio(strength: Floats, products: Floats, total: float, freedom: int) -> float:
    """The ridge prior of the highest marginal likelihood, from the terms' eigenvalues and rotated products."""
    spread = 1 + _RATIOS[:, None] * strength.clip(0)
    left = np.maximum(total - _RATIOS * (products**2 / spread).sum(axis=1), 1e-9 * total)
    return float(_RATIOS[np.argmin(np.log(spread).sum(axis=1) + freedom * np.log(left))])

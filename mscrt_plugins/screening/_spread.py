"""The size of a response's errors: its outliers, and how its variance follows the given columns."""

import numpy as np

from mscrt_core.arrays import Floats, span
from mscrt_plugins._fitting.blocks import least_sandwich_score
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.likelihoods import NegativeBinomial
from mscrt_plugins._fitting.search import CLEAR, level_beside_another_fit, search
from mscrt_plugins._fitting.solver import maximize
from mscrt_plugins._fitting.within import Groups
from mscrt_plugins._fitting.working import robust_scale

# An error may lie so many standard deviations beyond the normal law's value for its rank.
_SLACK = 0.5
# The deviance that the best of one term needs to join the spread. A false one costs little, and a missed one the level.
_PENALTY = 4.0


def winsorized(errors: Floats) -> Floats:
    """Pull each error in to about where a normal law has its rank, if it lies beyond. Unlike a cut, that makes no ties.

    A score is then no longer decided by whether one outlier meets one carrier.
    """
    from scipy.special import ndtri

    centre = np.median(errors)
    scale = robust_scale(np.abs(errors - centre))
    _, ranks, ties = np.unique(errors.round(9), return_inverse=True, return_counts=True)
    bounds = scale * (np.abs(ndtri((np.cumsum(ties) - ties / 2) / len(errors))) + _SLACK)[ranks]
    return centre + (errors - centre).clip(-bounds, bounds)


def spread_terms(dictionary: Dictionary, design: Floats, squares: Floats, weights: Floats, *, curved: bool) -> Floats:
    """(n, k): the columns of `design` that the `squares` of the standardized errors follow.

    A count's variance has its curves from the mean. Those of a continuous response, `curved`, are searched for.
    """
    start = LeastSquares.of(squares[:, None], weights)
    penalty = _PENALTY + 2 * np.log(design.shape[1])
    terms = design[:, 1 + start.select(design[:, 1:], penalty, sandwich=least_sandwich_score(start, penalty))[0]]
    if not curved:
        return terms
    # The fourth root of a Gaussian square is nearly Gaussian, as a search assumes.
    roots = LeastSquares.of(squares[:, None] ** 0.25, weights).adding(design[:, 1:])
    found = search(dictionary, roots, level_beside_another_fit(roots.rows, CLEAR), index=False)
    return np.hstack([terms, found.terms])


def fitted_variances(squares: Floats, weights: Floats, terms: Floats, groups: Groups | None) -> Floats:
    """(n,): a log-linear fit of the `squares` on the `terms` (n, k) and the `groups`, up to a factor."""
    shares = np.ones(len(squares))
    if terms.size:
        # Poisson's equations make the fit unbiased along each term, as the variance of a score needs.
        likelihood = NegativeBinomial(squares, weights=weights)
        design = span(terms) * np.sqrt(len(terms))
        shares = likelihood.mean(maximize(likelihood, design, precision=1, tolerance=0.01).link)
    return shares * _by_group(squares / shares, weights, groups) if groups else shares


def _by_group(squares: Floats, weights: Floats, groups: Groups) -> Floats:
    """(n,): each group's mean square, shrunk to the common one as far as chance explains their differences."""
    mean = np.average(squares, weights=weights)
    noise = np.average(np.square(squares - mean), weights=weights)
    # A group's residuals share the error of its intercept, which leaves one degree of freedom fewer.
    totals = groups.sums(weights).clip(1e-300)
    counts = totals * (1 - 1 / groups.sizes) / weights[weights > 0].mean()
    gaps = groups.sums(weights * (squares - mean)) / totals
    between = max((counts @ np.square(gaps) - noise * np.count_nonzero(counts)) / counts.sum(), 0)
    return groups.repeated(mean + gaps * between * counts / (between * counts + noise + 1e-300))

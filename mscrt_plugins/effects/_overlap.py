"""The propensities of a target's levels, and how far the rows of those levels resemble each other."""

import numpy as np
from attrs import frozen

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.likelihoods import Logistic
from mscrt_plugins._fitting.rows import group_means
from mscrt_plugins._fitting.working import regress

# A row lacks counterparts in a level that is so many times rarer among rows like it than among all rows.
_RARER = 20.0
POOR = 0.1
"""Overlap is poor where more than this share of the rows lack counterparts."""
_BINS = 30
_REACH = 9.0


@frozen(eq=False)
class Overlap:
    """Of one level with the reference. `outside` is the share of their rows that lack counterparts in the other.

    `effective` are the numbers of equally weighted rows, of the reference and of the level, that the estimand's weights
    amount to. `shares` (2, bins) are the histograms of their propensities for the level, between the `edges`.
    """

    outside: float
    effective: tuple[float, float]
    edges: Floats
    shares: Floats


def propensities(adjustment: Adjustment, arms: Floats, strata: Ints | None, *, within: bool) -> Floats:
    """(n, 1 + k): the chance of each of the `arms` given the terms and, `within` clusters, their shares of each.

    Where the target was assigned at random, it is its share in the row's stratum.
    """
    weights = adjustment.fit.rows.weights
    if strata is not None:
        counts = np.ones((len(arms), 1)) if weights is None else weights[:, None]
        return (group_means(counts * arms, strata) / group_means(counts, strata)).clip(1e-12)
    terms = adjustment.confounders
    rows = adjustment.fit.rows
    terms = np.hstack([terms, arms - rows.absorb(arms)]) if within and rows.levels else terms
    fitted = arms.T[1:] if arms.shape[1] == 2 else arms.T
    chances = [Logistic(arm).mean(regress(Response(arm, "binary"), terms, None, weights).link) for arm in fitted]
    chances = [1 - chances[0], *chances] if len(chances) == 1 else chances
    return np.column_stack(chances) / np.sum(chances, axis=0)[:, None]


def overlap_of(arms: Floats, chances: Floats, counts: Floats | float, estimand: str | None) -> Overlap:
    """From the indicators and the propensities (n, 2) of the reference and of one level."""
    from scipy.special import expit

    weights = arms.T * counts
    sizes = weights.sum(axis=1)
    shares = chances / chances.sum(axis=1, keepdims=True)
    outside = (_RARER * shares < sizes / sizes.sum()).any(axis=1)
    tilt = {"ate": np.ones(len(arms)), "att": chances[:, 1]}.get(estimand or "", chances[:, 1] * shares[:, 0])
    balancing = weights * tilt / chances.T
    effective = np.square(balancing.sum(axis=1)) / np.square(balancing).sum(axis=1).clip(1e-300)
    odds = np.log(shares[:, 1] / shares[:, 0]).clip(-_REACH, _REACH)
    edges = np.histogram_bin_edges(odds[arms.any(axis=1)], _BINS)
    histograms = np.array([np.histogram(odds, edges, weights=each)[0] for each in weights]) / sizes[:, None]
    return Overlap(
        float(weights.sum(axis=0) @ outside / sizes.sum()), tuple(effective.tolist()), expit(edges), histograms
    )

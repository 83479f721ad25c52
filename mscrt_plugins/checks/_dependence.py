"""What can go wrong although the rows were declared to depend on each other."""

from collections.abc import Iterator

import numpy as np

from mscrt_core import Covariates, Response
from mscrt_core.arrays import Floats
from mscrt_core.display import listing
from mscrt_core.hookspecs import Structure
from mscrt_plugins.checks._residuals import TargetResiduals

# The chance that independent rows seem to resemble each other. A warning takes two such signs.
_FALSE_ALARM = 0.02
# The score's variance grows by about twice the product of the two correlations: at this one, its size is 0.06.
_LARGE_PRODUCT = 0.03
# With a smaller share of a column's variance within clusters, an effect must be ten times as large to show there.
_LITTLE_WITHIN, _LARGE_PVALUE = 0.01, 0.05


def unseen_warnings(structure: Structure, response: Response, covariates: Covariates, spare: Floats) -> Iterator[str]:
    """Copies that keep each cluster's values tell nothing of a response that is one value for each cluster."""
    target = covariates.target
    if structure.varies_within(response.matrix).any():
        return
    totals = np.add.reduceat(spare - target, structure.starts, axis=1)
    kept = np.abs(totals).max(axis=(0, 1)) <= 1e-6 * np.ptp(target, axis=0)
    unseen = structure.varies_within(target) & (kept | (structure.kind == "panel"))
    if names := [covariates.layout.target[j].name for j in np.flatnonzero(unseen)]:
        yield (
            f"The response is constant within each cluster, and the target column {listing(names)} is compared only "
            "within clusters, so the test cannot see it. Test its mean in each cluster instead, as from "
            "X.groupby(clusters)[target].transform('mean')."
        )


def discarded_warnings(structure: Structure, covariates: Covariates, pvalue: float) -> Iterator[str]:
    """Of a large p-value from within the clusters, where nearly all of a column's variation lies between them."""
    if structure.pooled or structure.time is not None or pvalue <= _LARGE_PVALUE:
        return
    target = covariates.target
    shares = structure.changes(target).var(axis=0) / target.var(axis=0).clip(1e-300)
    little = structure.varies_within(target) & (shares < _LITTLE_WITHIN)
    if names := [covariates.layout.target[j].name for j in np.flatnonzero(little)]:
        yield (
            f"Under {_LITTLE_WITHIN:.0%} of the variance of the target column {listing(names)} lies within clusters, "
            "where alone it was compared, so this large p-value says little. If it is meant to be constant in a "
            "cluster, test its mean there. Otherwise pass evidence='both' (--evidence both)."
        )


def serial_warnings(
    target: TargetResiduals, structure: Structure, response: Floats, covariates: Covariates
) -> Iterator[str]:
    """Whether the target and the `response` (n, k) both resemble the row before, beyond their cluster's level."""
    from scipy.special import ndtri

    residuals = structure.changes(response)
    names = []
    chance = -ndtri(_FALSE_ALARM / max(len(target.names), 1)) / np.sqrt(max(len(residuals) - len(structure.sizes), 1))
    for name, own in zip(target.names, structure.changes(target.observed).T, strict=True):
        # A true effect would pass the target's correlation on to the response.
        others = residuals - np.outer(own, own @ residuals) / (own @ own + 1e-300)
        one, other = _serial_correlation(own[:, None], structure), _serial_correlation(others, structure)
        if min(one, other) > chance and one * other > _LARGE_PRODUCT:
            names.append(name)
    if not names:
        return
    remedy = "Pass the time or number of each row as time= (--time)."
    own = (
        values
        for column, values in zip(covariates.layout.target, covariates.target.T, strict=True)
        if column.name in names
    )
    if any(_is_clock(values, structure) for values in own):
        remedy = (
            "It runs with the rows' order as their time does, so a model of series would leave nothing of it. To be "
            "safe, keep each cluster's first and last row only."
        )
    yield (
        f"Within clusters, the target column {listing(dict.fromkeys(names))} and the response both resemble the "
        f"row before, so the p-value may be too small. {remedy}"
    )


def _is_clock(values: Floats, structure: Structure) -> bool:
    """Whether a column moves one way in every cluster, other than by one step that each takes at its own time."""
    steps = np.diff(values) * (np.diff(structure.clusters) == 0)
    moved = np.flatnonzero(steps)
    clusters = structure.clusters[moved]
    staggered = len(np.unique(clusters)) == len(moved) and len(np.unique(moved - structure.starts[clusters])) > 1
    return bool((steps >= 0).all() or (steps <= 0).all()) and not staggered


def _serial_correlation(centred: Floats, structure: Structure) -> float:
    """(Σ e_i·e_{i-1} + Σ ‖e_i‖² / m_i) / Σ ‖e_i‖², for rows (n, k) in clusters of m_i. A random order gives 0."""
    squares = np.square(centred).sum(axis=1)
    products = np.vecdot(centred[1:], centred[:-1]) @ (np.diff(structure.clusters) == 0)
    return float((products + squares @ (1 / structure.sizes[structure.clusters])) / (squares.sum() + 1e-300))

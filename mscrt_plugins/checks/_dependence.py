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


def serial_warnings(target: TargetResiduals, structure: Structure, response: Floats) -> Iterator[str]:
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
    if names:
        yield (
            f"Within clusters, the target column {listing(dict.fromkeys(names))} and the response both resemble the "
            "row before, so the p-value may be too small. Pass the time or number of each row as time= (--time)."
        )


def _serial_correlation(centred: Floats, structure: Structure) -> float:
    """(Σ e_i·e_{i-1} + Σ ‖e_i‖² / m_i) / Σ ‖e_i‖², for rows (n, k) in clusters of m_i. A random order gives 0."""
    squares = np.square(centred).sum(axis=1)
    products = np.vecdot(centred[1:], centred[:-1]) @ (np.diff(structure.clusters) == 0)
    return float((products + squares @ (1 / structure.sizes[structure.clusters])) / (squares.sum() + 1e-300))

"""What a result says of rows that depend on each other."""

from collections.abc import Iterator

import numpy as np

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.errors import listing
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.structure import Structure
from mscrt_core._data.study import Study
from mscrt_core._engine.misfit import Evidence

# The chance that independent rows seem to resemble each other. A warning takes two such signs.
_FALSE_ALARM = 0.02
# The score's variance grows by about twice the product of the two correlations: at this one, its size is 0.06.
_LARGE_PRODUCT = 0.03
_ROWS = {
    None: "The rows are independent draws",
    "clusters": "The clusters are independent",
    "time": "The rows are one series",
    "panel": "The clusters are independent series",
}


def rows_assumed(structure: Structure | None) -> str:
    """The opening of a result's assumption."""
    return _ROWS[structure.kind if structure else None]


def scope(study: Study, target: Floats) -> str:
    """The clause that ends the null hypothesis of the target (n, t)."""
    if (structure := study.structure) is None:
        return ""
    clusters, time = study.structure_names
    if structure.kind == "time":
        return f"as whole series over {time}"
    varies = structure.varies_within(target)
    where = "within" if varies.all() else "within and between" if varies.any() else "between"
    return f"{where} the clusters of {clusters}" + f", as whole series over {time}" * (structure.kind == "panel")


def unseen_warnings(study: Study, covariates: Covariates, probes: Floats) -> Iterator[str]:
    """Copies that keep each cluster's values tell nothing of a response that is one value for each cluster."""
    structure, response, target = study.structure, study.response, covariates.target
    if structure is None or response is None or structure.varies_within(response.matrix).any():
        return
    totals = np.add.reduceat(probes - target, structure.starts, axis=1)
    kept = np.abs(totals).max(axis=(0, 1)) <= 1e-6 * np.ptp(target, axis=0)
    unseen = structure.varies_within(target) & (kept | (structure.kind == "panel"))
    if names := [covariates.layout.target[j].name for j in np.flatnonzero(unseen)]:
        yield (
            f"The response is constant within each cluster, and the target column {listing(names)} is compared only "
            "within clusters, so the test cannot see it. Test its mean in each cluster instead, as from "
            "X.groupby(clusters)[target].transform('mean')."
        )


def serial_warnings(evidence: Evidence, structure: Structure, response: Floats) -> Iterator[str]:
    """Whether the target and the `response` (n, k) both resemble the row before, beyond their cluster's level."""
    from scipy.special import ndtri

    left, names = structure.changes(response), []
    chance = -ndtri(_FALSE_ALARM / max(len(evidence.names), 1)) / np.sqrt(max(len(left) - len(structure.sizes), 1))
    for name, own in zip(evidence.names, structure.changes(evidence.unmatched).T, strict=True):
        # A true effect would pass the target's correlation on to the response.
        others = left - np.outer(own, own @ left) / (own @ own + 1e-300)
        one, other = _serial_correlation(own[:, None], structure), _serial_correlation(others, structure)
        if min(one, other) > chance and one * other > _LARGE_PRODUCT:
            names.append(name)
    if names:
        yield (
            f"Within clusters, the target column {listing(dict.fromkeys(names))} and the response both resemble the "
            "row before, so the p-value may be too small. Pass the time or number of each row as time= (--time)."
        )


def _serial_correlation(centred: Floats, structure: Structure) -> float:
    """Of neighbouring rows (n, k) of a cluster, above what it would be in a random order."""
    squares = np.square(centred).sum(axis=1)
    products = np.vecdot(centred[1:], centred[:-1]) @ (np.diff(structure.clusters) == 0)
    return float((products + squares @ (1 / structure.sizes[structure.clusters])) / (squares.sum() + 1e-300))

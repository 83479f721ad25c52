"""What a result says of rows that depend on each other."""

from collections.abc import Iterator

import numpy as np

from mscrt_core._contract.arrays import Floats, unit_length
from mscrt_core._contract.errors import listing
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.structure import Structure
from mscrt_core._data.study import Study
from mscrt_core._engine.misfit import Evidence

# A score whose variance is larger by this factor has size 0.10. Chance gives the sign of it this rarely.
_LARGE_VARIANCE, _FALSE_ALARM = 1.4, 0.05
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


def pattern_warnings(evidence: Evidence, structure: Structure, response: Floats) -> Iterator[str]:
    """Whether the target's products with the `response` (n, k) run together within clusters, as the copies' do not.

    They do where both follow a course in time, or a slope of each cluster's own, that the test was not told of.
    """
    from scipy.special import ndtri

    left, names = unit_length(structure.changes(response)), []
    for name, own, spare in zip(evidence.names, evidence.unmatched.T, np.moveaxis(evidence.spare, 2, 0), strict=True):
        seen, usual = _shares(own, left, structure), np.mean([_shares(each, left, structure) for each in spare], axis=0)
        bar = -ndtri(_FALSE_ALARM / len(evidence.names)) * np.sqrt(len(seen)) * np.std(seen - usual)
        if seen.sum() > max(_LARGE_VARIANCE * usual.sum(), usual.sum() + bar):
            names.append(name)
    if names:
        yield (
            f"The target column {listing(dict.fromkeys(names))} and the response share a pattern within clusters that "
            "the copies lack, so the p-value may be too small. If a cluster's rows follow each other in time, pass "
            "time= (--time) too. An effect that differs between clusters also shows so."
        )


def _shares(feature: Floats, left: Floats, structure: Structure) -> Floats:
    """Each cluster's squared sum of products, over the sum of all squared products. A common effect is left out."""
    products = feature[:, None] * (left - np.outer(feature, feature @ left) / max(feature @ feature, 1e-300))
    return np.square(np.add.reduceat(products, structure.starts)).sum(axis=1) / (np.square(products).sum() + 1e-300)

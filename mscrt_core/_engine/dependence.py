"""What a result says of rows that depend on each other."""

from collections.abc import Iterator

import numpy as np

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.errors import listing
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.structure import Structure
from mscrt_core._data.study import Study

_ROWS = {
    None: "The rows are independent draws",
    "clusters": "The clusters are independent",
    "time": "The rows are one series",
    "panel": "The clusters are independent series",
}


def rows_assumed(structure: Structure | None) -> str:
    """The opening of a result's assumption."""
    return _ROWS[structure and structure.kind]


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

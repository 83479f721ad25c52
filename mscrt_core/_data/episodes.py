"""Start-stop rows: the periods of one subject's follow-up, which `clusters=` tells apart from other subjects'.

Such rows are not exchangeable within their cluster. A subject has a later row only by surviving the earlier ones, and
a comparison within subjects would take that for an effect. So they leave the `Structure` and go with the response,
whose statistic compares the rows of each risk set and takes its variance from the subjects' sums.
"""

import numpy as np
from attrs import evolve

from mscrt_core._contract.errors import InputError, listing
from mscrt_core._data.study import Study

# Clusters are subjects if at least this share of their rows begin once the one before has ended.
_IN_TURN = 0.9
_READ = "The rows of each cluster were read as the periods of one subject, and compared within risk sets."


def with_episodes(study: Study) -> Study:
    """The same study, unless its clusters hold periods that follow each other. Its rows are sorted by cluster."""
    response = study.response
    structure = study.structure
    if response is None or response.start is None or structure is None:
        return study
    order = np.lexsort((response.values, response.start, structure.clusters))
    same = np.diff(structure.clusters[order]) == 0
    overlap = same & (response.start[order][1:] < response.values[order][:-1])
    if not same.any() or overlap.sum() > (1 - _IN_TURN) * same.sum():
        return study
    if structure.factors or structure.kinship or structure.time is not None:
        raise InputError(
            "Start-stop rows take one column in clusters= (--clusters), that of the subjects, and no time= or "
            "kinship=. Their times are in the response. Give a centre as a column."
        )
    if overlap.any():
        raise InputError(
            "A subject's periods must not overlap, but some begin before the one before has ended: see the rows at "
            f"the positions {listing(study.order[order[1:][overlap]].tolist())}, counted from 0."
        )
    # What has been noted so far is of comparisons within clusters, which are not made.
    return evolve(study, structure=None, response=evolve(response, subjects=structure.clusters), notes=(_READ,))

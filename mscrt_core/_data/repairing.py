"""The study that a check's `Repair` asks for."""

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.findings import Repair
from mscrt_core._data.dependence import Dependence
from mscrt_core._data.factors import read_labels
from mscrt_core._data.study import Study
from mscrt_core._data.times import Times, read_times


def with_repair(study: Study, repair: Repair) -> Study:
    """The columns keep their positions, and the remarks stay as they were."""
    if not repair.graph or repair.given is not None:
        study = evolve(study, graph=None)
    if repair.given is not None:
        study = _with_given(study, repair.given)
    kept = np.arange(study.labelled) if repair.rows is None else np.flatnonzero(repair.rows)
    regroups = bool(repair.clusters or repair.time)
    if repair.rows is None and not regroups:
        return study
    part = study.take_rows(kept)
    return evolve(_regrouped(study, repair, part, kept), notes=study.notes) if regroups else part


def _with_given(study: Study, more: Columns) -> Study:
    study, width, count = study.take_rows(np.arange(study.labelled)), len(study.table), len(more)
    columns = [*study.table, *(evolve(column, position=width + j) for j, column in enumerate(more))]
    gaps = study.gaps and evolve(
        study.gaps,
        absent=np.pad(study.gaps.absent, [(0, 0), (0, count)]),
        without_response=np.empty((0, width + count)),
    )
    given = None if study.given is None else np.append(study.given, width + np.arange(count))
    return evolve(study, table=Columns(np.hstack([study.table.values, more.values]), columns), gaps=gaps, given=given)


def _regrouped(study: Study, repair: Repair, part: Study, kept: Ints) -> Study:
    """The `part` of the study in the rows `kept`, under its declared dependence and that of the repair together."""
    factors = dict(repair.clusters or {})
    times = None
    structure = study.structure
    if structure is not None:
        factors = dict(zip(structure.names, (structure.clusters, *structure.factors), strict=False)) | factors
        if structure.time is not None:
            times = Times(study._structure_names[1], structure.time, structure.time)
    for name, values in (repair.time or {}).items():
        times = read_times(pd.Series(values, name=name), days=name in study.dated)
    labels = read_labels([pd.Series(values, name=name) for name, values in factors.items()]) if factors else None
    evidence = structure.evidence if structure and not structure.by_row else "auto"
    kinship = structure.kinship if structure else None
    dependence = Dependence(labels, times, structure.lags if structure else None, {}, kinship, evidence)
    return dependence.arrange(evolve(part, structure=None), kept)

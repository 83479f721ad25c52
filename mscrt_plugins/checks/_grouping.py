"""Targets for which the rows, as they were declared, are the wrong ones to compare.

Both rules go by what the copies that follow from them keep: where the target is constant, and how much of it varies
within clusters.
"""

import numpy as np
from attrs import evolve

from mscrt_core import Columns, Note, one_hot, rank_bound
from mscrt_core.arrays import Floats, Ints, strata
from mscrt_core.display import listing
from mscrt_core.engine import Study
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.rows import little_within

# Groups are clusters if they have so many rows on average, and outnumber the given terms by so many.
_ROWS_PER_GROUP = 2
_SPARE_GROUPS = 10
# So many columns may name a group together, and they are sought among the first so many, in so many rows.
_MOST_NAMING = 6
_MOST_TRIED = 100
_ROWS_SEEN = 5000


class Grouping:
    """A target that is a trait of groups which the given columns name, or that hardly varies within its clusters."""

    def regroup(self, study: Study, columns: Ints) -> Study | None:
        target = study.table.take(columns)
        if study.structure is not None:
            return _with_both(study, study.structure, target)
        response = study.response
        if (response is not None and response.subjects is not None) or study.labelled < study.table.rows:
            return None
        if study.independent or study.gaps or study.strata is not None or study.edges(columns) is not None:
            return None
        others = np.setdiff1d(np.arange(len(study.table)) if study.given is None else study.given, columns)
        return _with_clusters(study, target, study.table.take(others))


def _with_both(study: Study, structure: Structure, target: Columns) -> Study | None:
    if study.checks_graph or not little_within(structure, one_hot(target.values, target.columns).T).all():
        return None
    note = (
        f"Little of the target {listing(column.name for column in target)} varies within clusters, so the clusters "
        "were compared with each other too. A trait of the clusters that is not given can confound the test. "
        "evidence='within' (--evidence within) compares only the rows of one cluster."
    )
    return evolve(study, structure=evolve(structure, evidence="both")).remark([Note(note)])


def _with_clusters(study: Study, target: Columns, given: Columns) -> Study | None:
    """A flexible fit on numbers that merely name the groups would determine the target, and leave nothing to test."""
    naming = _naming_columns(target.values[:_ROWS_SEEN], given)
    labels = strata(naming.values)
    groups = labels.max() + 1
    if not rank_bound(given) + _SPARE_GROUPS <= groups <= given.rows / _ROWS_PER_GROUP:
        return None
    order = np.argsort(labels, kind="stable")
    names = ", ".join(str(column.name) for column in naming)
    structure = Structure(labels[order], names=(names,), by_row=True)
    # Groups that are real have more traits. A function of the naming columns alone is just determined by them.
    traits = ~structure.varies_within(given.values[order]) & np.ptp(given.values, axis=0).astype(bool)
    if structure.varies_within(target.values[order]).any() or traits.sum() <= len(naming):
        return None
    note = (
        f"The target has one value in each of the {groups:,} groups of rows that agree on {names}. It was tested as a "
        "trait of those groups, with the groups as clusters."
    )
    return evolve(study.take_rows(order), structure=structure).remark([Note(note)])


def _naming_columns(target: Floats, given: Columns) -> Columns:
    """A few continuous columns whose values determine the target (n, t), or none.

    Each step takes the column under which the rows of one group are the likeliest to share the target's value.
    """
    values = strata(target)
    rows = len(target)
    candidates = [j for j, column in enumerate(given) if column.kind == "continuous"][:_MOST_TRIED]
    labels = np.zeros(rows, dtype=np.intp)
    taken = list[int]()
    while len(taken) < _MOST_NAMING and _ROWS_PER_GROUP * (values.max() + 1) <= rows:
        finer = {j: strata(np.column_stack([labels, given.take([j]).values[:rows]])) for j in candidates}
        candidates = [j for j, own in finer.items() if labels.max() < own.max() < rows / _ROWS_PER_GROUP]
        if not candidates:
            break
        agreement = [_pairs(finer[j] * rows + values) / _pairs(finer[j]) for j in candidates]
        taken.append(candidates[int(np.argmax(agreement))])
        labels = finer[taken[-1]]
        if max(agreement) == 1:
            return given.take(taken)
    return given.take([])


def _pairs(labels: Ints) -> int:
    """The number of ordered pairs of rows that share a label."""
    sizes = np.unique(labels, return_counts=True)[1]
    return int(sizes @ (sizes - 1))

"""Labels that stand for several people, as where each arm or centre numbers its own from 1.

Split by the column that tells them apart, one label's rows then differ as much as those of different labels do.
"""

from collections.abc import Hashable, Iterator
from itertools import chain, islice

import numpy as np

from mscrt_core.arrays import COLLINEAR, Floats, Ints, strata
from mscrt_core.engine import Repair, Study
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.components import Factor
from mscrt_plugins._fitting.covariance import absorbing
from mscrt_plugins.checks._remedies import by_clusters

# The chance that one person's rows seem to split, over all columns, and that two people's seem to be one's.
_FALSE_ALARM = 0.005
_MISSED = 0.01
_MOST_COLUMNS = 8
_MOST_LEVELS = 200
_FEWEST_FREE = 5


def reused_repairs(study: Study, structure: Structure, tested: Ints, response: Floats) -> Iterator[Repair]:
    """`tested` are the target's positions in the table, and `response` (n,) has had its slopes taken out."""
    from scipy.special import fdtrc

    target = study.table.take(tested).matrix
    if not (target := target[:, structure.varies_within(target)]).size:
        return
    columns = list(islice(_splitting(study, structure, tested), _MOST_COLUMNS))
    own = {study.table[j].name for j in tested}
    level = _FALSE_ALARM / max(len(columns), 1)
    cells: dict[Hashable, int] = {}
    for name, codes in columns:
        if (found := _analysis(structure.clusters, codes, np.vstack([response, target[:, 0]]))) is None:
            continue
        (labels, split, noise), freedoms = found
        in_response, in_target = fdtrc(*freedoms[1:], split / noise) < level
        # The target must split too, or its copies would hide the response's split as well as the data do.
        if in_response and (in_target or name in own) and fdtrc(*freedoms[:2], labels[0] / split[0]) > _MISSED:
            cells[name] = freedoms[1]
    if cells:
        # Two people with one label may share an arm, so the column that tells the most apart is the true one.
        label = structure.names[0]
        name = max(cells, key=cells.__getitem__)
        yield by_clusters(
            f"Rows with one label of {label!r} are alike only where they also agree on {name!r}, so one label may "
            f"stand for several people, who were numbered anew for each {name!r}",
            f"{label}:{name}",
            strata(np.column_stack([structure.clusters, dict(columns)[name]]).astype(float)),
            f"If so, give each a label of their own: clusters=X.groupby({[label, name]!r}).ngroup(), or such a column "
            "in --clusters.",
        )


def _splitting(study: Study, structure: Structure, tested: Ints) -> Iterator[tuple[Hashable, Ints]]:
    """The columns of few values that vary within clusters: the target's first, and then the given and unused ones."""
    order = [*tested, *np.setdiff1d(np.arange(len(study.table)), tested)[:_MOST_LEVELS]]
    used = ((study.table[j].name, study.table.take([j]).values[:, 0]) for j in order if study.table[j].levels)
    unused = ((name, column.to_numpy(dtype=float)) for name, column in study.unused.items())
    for name, values in chain(used, unused):
        distinct, codes = np.unique(values, return_inverse=True)
        if len(distinct) <= _MOST_LEVELS and structure.varies_within(codes[:, None].astype(float))[0]:
            yield name, codes


def _analysis(labels: Ints, codes: Ints, values: Floats) -> tuple[Floats, Ints] | None:
    """The two-way analysis of variance of `values` (k, n): mean squares (3, k) and their degrees of freedom (3,).

    They are those of the `labels` beyond the `codes`, of the interaction, and within its cells.
    """
    cells = strata(np.column_stack([labels, codes]).astype(float))
    if len(cells) - cells.max() <= _FEWEST_FREE:
        return None
    fits = [absorbing([Factor.of(each) for each in factors]) for factors in ([codes], [codes, labels], [cells])]
    freedoms = np.diff([*(each.rank for each in fits), len(cells)])
    if freedoms.min() < _FEWEST_FREE:
        return None
    left = np.array([np.square(each.whiten(values)).sum(axis=1) for each in fits])
    squares = -np.diff(left, axis=0, append=0)
    return (squares + COLLINEAR * values.var(axis=1) + 1e-300) / freedoms[:, None], freedoms

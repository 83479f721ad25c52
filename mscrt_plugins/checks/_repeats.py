"""Rows that repeat, as after a join, where the table is too varied for chance to repeat them."""

from collections.abc import Iterator

import numpy as np

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints, strata
from mscrt_core.display import listing
from mscrt_core.engine import Study

# Copying this share of the rows raises the size of a test at level 0.05 to about 0.06.
_HARMFUL_SHARE, _FEWEST_REPEATED = 0.04, 5
# A row is a copy only if independent columns would repeat it this rarely.
_BY_CHANCE = 0.02
# Rows that are alike by nature differ in the response. Copies nearly never do, or far less often than chance has it.
_NEARLY_ALL, _FAR_MORE = 0.9, 10
# A strong effect also makes rows that agree in the target agree in the response, but not most of them.
_MOSTLY = 0.5
# Any copy shows in so many columns.
_MOST_COLUMNS = 64
_TOO_SMALL = "Each counts as new evidence, so the p-value may be too small."


def repeat_warnings(study: Study, outcome: Response) -> Iterator[str]:
    response = outcome.values.reshape(study.labelled, -1)
    table = study.labelled_table
    if len(np.unique(response[:, 0])) > study.labelled - _FEWEST_REPEATED:
        return
    target = study.targets[0][: _MOST_COLUMNS // 2]
    columns = table.take(np.union1d(target, np.linspace(0, len(table) - 1, _MOST_COLUMNS // 2).astype(int)))
    if extra := _copies(columns.values, response, 0):
        yield (
            f"{extra:,} of the {study.labelled:,} rows repeat an earlier row, as after a join. {_TOO_SMALL} Remove "
            "them with X.drop_duplicates(), or name the column that tells whose row each is in clusters= (--clusters)."
        )
    elif len(study.targets) == 1 and (extra := _copies((tested := table.take(target)).values, response, _MOSTLY)):
        yield (
            f"{extra:,} of the {study.labelled:,} rows repeat an earlier row in both the target "
            f"{listing(column.name for column in tested)} and the response, as after a join. {_TOO_SMALL} Name the "
            "column that tells whose row each is in clusters= (--clusters)."
        )


def _copies(covariates: Floats, response: Floats, least: float) -> int:
    """The number of rows that repeat an earlier one, if they are too many and too unusual to do so by nature.

    Of the rows that agree in the `covariates`, at `least` this share must agree in the response.
    """
    alike, outcomes = strata(covariates), strata(response)
    labels = strata(np.column_stack([alike, outcomes]).astype(float))
    _, first, counts = np.unique(labels, return_index=True, return_counts=True)
    if (counts > 1).sum() < _FEWEST_REPEATED:
        return 0
    agreeing = _pairs(labels) / _pairs(alike)
    if agreeing < np.clip(_FAR_MORE * _pairs(outcomes) / len(labels) ** 2, least, _NEARLY_ALL):
        return 0
    # The log chance that independent columns repeat a row: Σ_j log P(another row has its value in column j).
    rarity = np.sum([np.log(_frequencies(column, first)) for column in (*covariates.T, outcomes.astype(float))], axis=0)
    unusual = (counts > 1) & (rarity < np.log(_BY_CHANCE / len(first)))
    many = unusual.sum() >= _FEWEST_REPEATED and (counts[unusual] - 1).sum() >= _HARMFUL_SHARE * len(labels)
    return len(labels) - len(first) if many else 0


def _pairs(labels: Ints) -> float:
    counts = np.bincount(labels).astype(float)
    return float(counts @ (counts - 1))


def _frequencies(column: Floats, first: Ints) -> Floats:
    """For each distinct row, at `first`, the chance that another one has its value in this column."""
    _, labels, counts = np.unique(column[first], return_inverse=True, return_counts=True)
    # A value that is seen once is as likely as any two rows are to agree, which for a measurement is next to never.
    unseen = min(_pairs(labels) + 0.1, len(first)) / len(first) ** 2
    return np.maximum((counts[labels] - 1) / (len(first) - 1), unseen)

"""Rows that repeat, as after a join, where the table is too varied for chance to repeat them."""

import numpy as np

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints, strata
from mscrt_core.display import listing
from mscrt_core.engine import FinishedTest, Repair
from mscrt_plugins.checks._remedies import AS_DECLARED

# Copying this share of the rows raises the size of a test at level 0.05 to about 0.06.
_HARMFUL_SHARE = 0.04
_FEWEST_REPEATED = 5
# A row is a copy only if independent columns would repeat it this rarely.
_BY_CHANCE = 0.02
# Rows that are alike by nature differ in the response. Copies nearly never do, or far less often than chance has it.
_NEARLY_ALL = 0.9
_FAR_MORE = 10
# A strong effect also makes rows that agree in the target agree in the response, but not most of them.
_MOSTLY = 0.5
# Any copy shows in so many columns.
_MOST_COLUMNS = 64


def repeat_repairs(test: FinishedTest, outcome: Response) -> list[Repair]:
    rows = test.study.labelled
    covariates = test.target.covariates
    response = outcome.values.reshape(rows, -1)
    if len(np.unique(response[:, 0])) > rows - _FEWEST_REPEATED:
        return []
    target = test.target.observed[:, : _MOST_COLUMNS // 2]
    given = covariates.given
    some = np.unique(np.linspace(0, len(given) - 1, min(len(given), _MOST_COLUMNS // 2)).astype(int))
    name = "name the column of IDs, such as the patient's, in clusters= (--clusters)."
    where = ""
    declare = f"Remove them with X.drop_duplicates(), or {name}"
    if (first := _copies(np.hstack([target, given.take(some).values[:rows]]), response, 0)) is None:
        where = f" in both the target {listing(test.result.target)} and the response"
        declare = name.capitalize()
        if (first := _copies(target, response, _MOSTLY)) is None:
            return []
    found = f"{rows - len(first):,} of the {rows:,} rows repeat an earlier row{where}, as after a join"
    kept = np.isin(np.arange(rows), first)
    return [Repair(found=found, done="without the repeats", declare=declare, overrule=AS_DECLARED, rows=kept)]


def _copies(covariates: Floats, response: Floats, least: float) -> Ints | None:
    """The rows that repeat no earlier one, if the others are too many and too unusual to do so by nature.

    Of the rows that agree in the `covariates`, at `least` this share must agree in the response.
    """
    alike = strata(covariates)
    outcomes = strata(response)
    labels = strata(np.column_stack([alike, outcomes]).astype(float))
    _, first, counts = np.unique(labels, return_index=True, return_counts=True)
    if (counts > 1).sum() < _FEWEST_REPEATED:
        return None
    agreeing = _pairs(labels) / _pairs(alike)
    if agreeing < np.clip(_FAR_MORE * _pairs(outcomes) / len(labels) ** 2, least, _NEARLY_ALL):
        return None
    # The log chance that independent columns repeat a row: Σ_j log P(another row has its value in column j).
    rarity = np.sum([np.log(_frequencies(column, first)) for column in (*covariates.T, outcomes.astype(float))], axis=0)
    unusual = (counts > 1) & (rarity < np.log(_BY_CHANCE / len(first)))
    many = unusual.sum() >= _FEWEST_REPEATED and (counts[unusual] - 1).sum() >= _HARMFUL_SHARE * len(labels)
    return first if many else None


def _pairs(labels: Ints) -> float:
    counts = np.bincount(labels).astype(float)
    return float(counts @ (counts - 1))


def _frequencies(column: Floats, first: Ints) -> Floats:
    """For each distinct row, at `first`, the chance that another one has its value in this column."""
    _, labels, counts = np.unique(column[first], return_inverse=True, return_counts=True)
    # A value that is seen once is as likely as any two rows are to agree, which for a measurement is next to never.
    unseen = min(_pairs(labels) + 0.1, len(first)) / len(first) ** 2
    return np.maximum((counts[labels] - 1) / (len(first) - 1), unseen)

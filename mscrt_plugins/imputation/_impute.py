"""From a study with gaps to its completed tables, and what the result says of them."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve
from numpy.random import Generator
from numpy.typing import NDArray

from mscrt_core import Column, Note, Response
from mscrt_core.arrays import Floats
from mscrt_core.display import count, listing
from mscrt_core.engine import Study
from mscrt_plugins.imputation._joint import Joint, Variable
from mscrt_plugins.imputation._order import regression_order

TABLES = 10
"""With a fifth of the information missing, so many tables lose 2% of what endless ones would have."""

# The correlation that is left between one table and the next, and the bounds on the sweeps that this takes.
_MEMORY, _SWEEPS = 0.1, (2, 12)
_CHOICES = 3
_MOSTLY_MISSING = 0.5
_ASSUMPTION = (
    "Values are missing at random: given what is seen of a row, whether a cell is missing does not depend on its "
    "value. The imputation's regressions hold."
)


def impute(study: Study, rng: Generator) -> Study:
    """Draw the missing cells from a joint law of the given columns, the targets and the response.

    An assignment that was drawn at random says nothing of the other columns. So a trial gets one table, which has seen
    neither it nor the response, and its test stays exact. A study with no target gets one too.
    """
    assert study.gaps is not None
    gaps, columns = study.gaps, study.table.columns
    seen = np.vstack([np.where(gaps.absent, np.nan, study.table.values), gaps.without_response])
    table, absent = _hot_deck(seen, rng), np.isnan(seen)
    tested = np.isin(np.arange(len(columns)), np.concatenate([[], *study.targets]))
    blind = study.strata is not None or not study.targets
    order = np.flatnonzero((table != table[0]).any(axis=0) & ~(tested & blind))
    draws, partial = np.tile(table[: len(gaps.absent)][gaps.absent], (TABLES, 1)), 0
    if absent[:, order].any():
        order = order[regression_order(table[:, order], absent[:, order], tested[order])]
        outcomes = [] if blind or study.response is None else list(_outcomes(study.response))
        variables = [Variable(columns[j], len(table), bool(tested[j])) for j in order] + [each for each, _ in outcomes]
        values = np.array([*table.T[order], *(np.resize(each, len(table)) for _, each in outcomes)]).T
        joint, sweeps = _settled(variables, values, np.pad(absent[:, order], [(0, 0), (0, len(outcomes))]), rng)
        for draw in draws:
            joint.sweep(sweeps)
            table[:, order] = values[:, : len(order)]
            draw[:] = table[: len(gaps.absent)][gaps.absent]
        partial = len(joint.partial)
    if blind:
        draws = _typical(
            draws, np.array([each.kind == "continuous" and not each.counts for each in columns]), gaps.absent
        )
    study = evolve(study, gaps=evolve(gaps, draws=draws, assumption=_ASSUMPTION))
    return study.remark(_remarks(study, partial))


def _hot_deck(seen: Floats, rng: Generator) -> Floats:
    """Give each NaN of (n, k) a value of its column, at random."""
    table = seen.copy()
    for column in table.T:
        absent = np.isnan(column)
        column[absent] = rng.choice(column[~absent], absent.sum())
    return table


def _outcomes(response: Response) -> Iterator[tuple[Variable, Floats]]:
    """The response's columns, each with its values (n,)."""
    rows = len(response.values)
    if response.kind in ("count", "survival"):
        yield Variable(Column("the response"), rows, True, True, response), response.values
    elif response.kind == "multiclass":
        yield Variable(Column("the response", "categorical", response.levels), rows, True, True), response.values
    else:
        for values in response.values.reshape(rows, -1).T:
            if (levels := len(np.unique(values))) > 1:
                graded = levels == 2 or response.kind == "ordinal"
                yield Variable(Column("the response", "discrete" if graded else "continuous"), rows, True, True), values


def _settled(variables: list[Variable], values: Floats, absent: NDArray[np.bool_], rng: Generator) -> tuple[Joint, int]:
    """A sampler that has forgotten its start, and the sweeps between two of its tables.

    A sweep keeps about the missing share of what it started from. The terms are chosen on imputations that lack them,
    which blurs them. So where any curve is found, they are chosen again.
    """
    sweeps = int(np.clip(np.ceil(np.log(_MEMORY) / np.log(absent.mean(axis=0).max())), *_SWEEPS))
    joint = Joint(variables, values, absent, rng, curved=False)
    joint.sweep(2 * sweeps)
    for _ in range(_CHOICES):
        joint = Joint(variables, values, absent, rng, curved=True)
        joint.sweep(2 * sweeps)
        if not joint.curved:
            break
    return joint, sweeps


def _typical(draws: Floats, continuous: NDArray[np.bool_], absent: NDArray[np.bool_]) -> Floats:
    """(1, cells): the mean of each cell's draws in a `continuous` column, and the commonest in any other."""
    votes = np.array([(draws == each).sum(axis=0) for each in draws])
    commonest = np.take_along_axis(draws, votes.argmax(axis=0)[None], axis=0)
    return np.where(continuous[np.nonzero(absent)[1]], draws.mean(axis=0), commonest)


def _remarks(study: Study, partial: int) -> Iterator[str]:
    assert study.gaps is not None
    counts, rows = study.gaps.counts(study.table), study.table.rows
    where = listing((f"{name!r} ({cells:,})" for name, cells in counts.items()), 12, quoted=False)
    how = "once, from the given columns alone" if study.strata is not None else f"{TABLES} times"
    yield Note(
        f"{count(sum(counts.values()), 'missing cell')} in {count(int(study.gaps.absent.any(axis=1).sum()), 'row')} "
        f"were imputed {how}: {where}."
    )
    if study.strata is not None:
        return
    if mostly := [name for name, cells in counts.items() if cells > _MOSTLY_MISSING * rows]:
        yield (
            f"More than half of {listing(mostly)} is missing, so the answer rests on the imputation's model more than "
            'on the data. Compare it with missing="drop" (--missing drop).'
        )
    if partial:
        yield Note(
            f"The columns are too many to impute from all, so {count(partial, 'regression')} took only those that "
            "stand out. Many weak confounders could then mislead the imputation."
        )

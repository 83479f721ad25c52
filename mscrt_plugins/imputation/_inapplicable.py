"""Gaps that another column decides, such as the pack-years of non-smokers. They mean "does not apply".

No row of that kind has a value, so an imputation could only extrapolate. Such a gap is a value of its own.
"""

from collections.abc import Hashable, Iterator
from itertools import islice

import numpy as np
from attrs import evolve
from numpy.typing import NDArray

from mscrt_core import Column, Columns, Note
from mscrt_core.arrays import Floats
from mscrt_core.display import count
from mscrt_core.engine import Study

# The chance that gaps at random fill one level or tail of any column, in a whole table.
_FALSE_ALARM = 1e-3
_MOST_COLUMNS = 200
_MOST_LEVELS = 30
_LEVEL = "does not apply"


def with_inapplicable(study: Study) -> Study:
    """The study in which those gaps hold a value, and are no gaps."""
    assert study.gaps is not None
    gaps = study.gaps
    columns = list(study.table)
    absent = gaps.absent.copy()
    values = np.array(study.table.values, order="F")
    gappy = np.flatnonzero(absent.any(axis=0))
    deciders = list(_deciders(study))
    notes = list[Note]()
    for j in gappy.tolist():
        for name, decider, ordered in deciders:
            if (rows := _decided(absent[:, j], decider, len(gappy) * len(deciders), ordered=ordered)).any():
                values[rows, j], columns[j] = _with_value(columns[j], values[~gaps.absent[:, j], j])
                absent[rows, j] = False
                shown = "a level of their own" if columns[j].kind == "categorical" else f"{values[rows, j][0]:g}"
                notes.append(
                    Note(
                        f"{columns[j].name!r} is blank in all {count(int(rows.sum()), 'row')} with certain values of "
                        f'{name!r}. That was read as "{_LEVEL}", so those gaps got {shown} and were not imputed.'
                    )
                )
    if not notes:
        return study
    # A row with no response could not be told apart in the same way.
    left = evolve(gaps, absent=absent, without_response=gaps.without_response[:0]) if absent.any() else None
    return evolve(study, table=Columns(values, columns), gaps=left).remark(notes)


def _deciders(study: Study) -> Iterator[tuple[Hashable, Floats, bool]]:
    """Columns (n,) with NaN where they lack a value, and whether they are numbers."""
    assert study.gaps is not None
    for j, column in enumerate(islice(study.table, _MOST_COLUMNS)):
        values = np.where(study.gaps.absent[:, j], np.nan, study.table.take([j]).values[:, 0])
        yield column.name, values, column.kind != "categorical"
    for name, unused in study.unused.items():
        yield name, np.pad(unused.to_numpy(dtype=float), (0, study.table.rows - study.labelled)), False


def _decided(absent: NDArray[np.bool_], decider: Floats, tries: int, *, ordered: bool) -> NDArray[np.bool_]:
    """(n,): the rows of the levels of the `decider`, or else of its tails, in which every value is `absent`.

    Gaps that merely grow likelier along a column fill its far tail too. So a tail must end sharply: it is judged by the
    share of gaps in as many rows beside it, and a level by the share in the other levels.
    """
    known = ~np.isnan(decider)
    levels, codes, sizes = np.unique(decider[known], return_inverse=True, return_counts=True)
    blank = np.bincount(codes, absent[known], len(levels)) == sizes
    bar = np.log(_FALSE_ALARM / tries / _MOST_LEVELS)
    if not blank.any() or blank.all():
        return np.zeros_like(absent)
    if len(levels) <= _MOST_LEVELS:
        others = absent[known][~blank[codes]]
        blank &= sizes * np.log((others.sum() + 1) / (len(others) + 1)) < bar
    else:
        in_order = absent[known][np.argsort(codes, kind="stable")]
        blank = np.zeros_like(blank)
        for step in (1, -1) if ordered else ():
            tail = int(np.argmin(np.bincount(codes, ~absent[known])[::step] == 0))
            rows = int(sizes[::step][:tail].sum())
            beside = in_order[::step][rows : rows + min(rows, 2 * _MOST_LEVELS)]
            share = (beside.sum() + 1) / (len(beside) + 1)
            blank[::step][:tail] = share < 0.5 and len(beside) * np.log(share) < bar
    return np.isin(decider, levels[blank])


def _with_value(column: Column, seen: Floats) -> tuple[float, Column]:
    """The value for "does not apply": a new level, 0 for an amount, or else one below those `seen`."""
    if column.kind == "categorical":
        levels = column.levels if column.levels[-1] == _LEVEL else (*column.levels, _LEVEL)
        return len(levels) - 1, evolve(column, levels=levels)
    value = 0.0 if seen.min() >= 0 and (seen.min() > 0 or column.kind == "continuous") else float(seen.min()) - 1
    if column.kind == "discrete":
        column = evolve(column, levels=tuple(np.union1d(seen, value).tolist()), counts=column.counts and not value)
    return value, column

"""Given columns whose gaps seem to have been filled with one central value, which leaves those rows unadjusted."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from mscrt_core.arrays import Floats
from mscrt_core.display import listing
from mscrt_core.engine import Study

# m filled rows of n can shift a z-score by about m / √n, so fewer than this multiple of √n do no harm.
_HARMLESS, _FEWEST = 1 / 3, 5
# A heap exceeds the next commonest value by this factor, and by so many standard deviations of a count.
_FACTOR, _DEVIATIONS = 1.5, 4.0
# A value equals the mean within this share of a standard deviation or, if it has many digits, so many standard errors.
_EXACT, _ERRORS = 1e-3, 3.0
# A scale of fewer values, such as years of schooling, has heaps by nature.
_FEWEST_VALUES = 25
_CELLS, _COLUMNS_SHOWN = 2**20, 3


class FilledCheck:
    """Given columns whose missing values were replaced by their mean or median."""

    def check_study(self, study: Study) -> Iterator[str]:
        # An assignment that was drawn at random has no confounder.
        if study.response is None or study.strata is not None:
            return
        found = _filled_columns(study)
        for name, value, rows, centre in islice(found, _COLUMNS_SHOWN):
            yield (
                f"The column {name!r} holds its {centre}, {value:.6g}, in {rows:,} rows, as if that had filled its "
                "gaps. Those rows are then not adjusted for it, which gives false discoveries. Pass the column "
                f'with its gaps, or missing_codes={{{name!r}: [{value!r}]}}, and missing="impute" (--missing impute).'
            )
        if rest := [name for name, *_ in found]:
            yield f"The column {listing(rest)} seems to have been filled in the same way."


def _filled_columns(study: Study) -> Iterator[tuple[object, float, int, str]]:
    table = study.labelled_table
    given = np.arange(len(table)) if study.given is None else study.given
    given = np.setdiff1d(given, study.targets[0]) if len(study.targets) == 1 else given
    given = np.array([j for j in given if table[j].kind != "categorical" and len(table[j].levels) not in (1, 2)], int)
    fewest, step = int(max(_FEWEST, _HARMLESS * np.sqrt(table.rows))), max(1, _CELLS // table.rows)
    for start in range(0, len(given) * (table.rows > 2 * fewest), step):
        part = table.take(given[start : start + step])
        ordered = np.sort(part.values, axis=0)
        for j in np.flatnonzero((ordered[fewest - 1 :] == ordered[: 1 - fewest]).any(axis=0)):
            if filling := _filling(ordered[:, j], fewest):
                yield part[j].name, *filling


def _filling(values: Floats, fewest: int) -> tuple[float, int, str] | None:
    """The suspect value, its rows, and whether it is the "mean" or the "median" of the others."""
    levels, counts = np.unique(values, return_counts=True)
    # A balanced design has a level at its mean too, but a round one.
    odd, at = levels != levels.round(2), int(np.abs(levels - values.mean()).argmin())
    exact = abs(levels[at] - values.mean()) <= _EXACT * values.std() * (1 - counts[at] / len(values))
    if exact and counts[at] >= fewest and odd[at] and odd.sum() == 1:
        return float(levels[at]), int(counts[at]), "mean"
    exact &= counts[at] == counts.max()
    at = int(counts.argmax())
    value, rows, others = float(levels[at]), int(counts[at]), values[values != levels[at]]
    following = np.delete(counts, at).max()
    if len(levels) < _FEWEST_VALUES or not 0 < at < len(levels) - 1 or rows < _heap(following):
        return None
    if exact:
        return value, rows, "mean"
    # Many a change is 0, and hours of work heap at 40 and at other round numbers too.
    beside = counts[[at - 1, at + 1]].max()
    if not value or following > _heap(beside):
        return None
    if abs(counts[:at].sum() - counts[at + 1 :].sum()) <= beside + 1:
        return value, rows, "median"
    # The mean may have been rounded as the column is, or taken before some rows were left out.
    rounding = np.diff(levels[at - 1 : at + 2]).max() / 2
    sampling = _ERRORS * others.std() / np.sqrt(len(others)) * odd[at]
    return (value, rows, "mean") if abs(value - others.mean()) <= max(rounding, sampling) else None


def _heap(usual: float) -> float:
    """The count from which a value stands out beside one of this `usual` count."""
    return float(_FACTOR * usual + _DEVIATIONS * np.sqrt(usual))

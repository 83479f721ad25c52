"""The options `weights` and `frequency`: how much each row counts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.errors import InputError, count, listing
from mscrt_core._data.factors import values_for_rows
from mscrt_core._data.frames import is_name
from mscrt_core._data.options import DataOptions
from mscrt_core._data.study import Study
from mscrt_core._data.table import Table

MAX_FREQUENCY = 5_000_000


@frozen(eq=False)
class Counts:
    """Both are (n,), with NaN where missing. `roles` holds the columns of X that they take, by position."""

    weights: Floats | None
    frequency: Floats | None
    roles: dict[int, str]

    def where(self, condition: Callable[[Floats], Any], rows: int) -> NDArray[np.bool_]:
        """Mark the rows in which the weight or the frequency meets the `condition`."""
        marked = np.zeros(rows, dtype=bool)
        for values in (self.weights, self.frequency):
            if values is not None:
                marked[: len(values)] |= condition(values)
        return marked

    def repeated(self, kept: NDArray[np.bool_]) -> Ints:
        """The positions of the rows that are `kept`, each as often as it counts. Unlabeled rows follow those of X."""
        times = kept.astype(np.intp)
        if self.frequency is not None:
            times[: len(self.frequency)] *= np.nan_to_num(self.frequency, nan=1).astype(np.intp)
        return np.repeat(np.arange(len(kept)), times)

    def notes(self, study: Study) -> Iterator[Note]:
        if self.frequency is not None:
            yield Note(f"By their frequencies, {len(np.unique(study.order)):,} rows stand for {study.labelled:,}.")
        if self.weights is not None and study.weights is not None:
            effective = study.labelled / np.mean(study.weights**2)
            zeros = int(np.sum(self.weights == 0))
            yield Note(
                f"The weights give the {study.labelled:,} rows an effective size of {effective:,.0f}."
                + f" The weight is 0 in {count(zeros, 'more row')}, which took no part." * bool(zeros)
            )


def read_counts(options: DataOptions, table: Table) -> Counts:
    if options.frequency is not None and (options.time is not None or options.kinship is not None):
        raise InputError(
            "frequency= makes several independent rows of one, so it cannot go with time= or kinship=. To give some "
            "rows more weight, use weights= (--weights)."
        )
    if options.weights is not None and options.kinship is not None:
        raise InputError("weights= cannot go with kinship=. Name the families in clusters= (--clusters) instead.")
    roles: dict[int, str] = {}
    weights, frequency = (_read(options, argument, table, roles) for argument in ("weights", "frequency"))
    if frequency is not None:
        _refuse(frequency % 1 > 0, "frequency", "is no whole number", "For sampling weights, use weights= (--weights).")
        if (total := np.nansum(frequency)) > MAX_FREQUENCY:
            raise InputError(
                f"frequency adds up to {total:,.0f} rows, and the limit is {MAX_FREQUENCY:,}. If these are a survey's "
                "weights, use weights= (--weights). If the rows are totals, model the counts with an exposure."
            )
    return Counts(weights, frequency, roles)


def _read(options: DataOptions, argument: str, table: Table, roles: dict[int, str]) -> Floats | None:
    if (declared := getattr(options, argument)) is None:
        return None
    if is_name(declared) or (isinstance(declared, tuple) and len(declared) == table.names.nlevels > 1):
        (position,) = table.find([declared], argument)
        if position in roles:
            raise InputError(f"weights and frequency both name {declared!r}. Keep one role.")
        roles[position] = f"named by {argument}="
        column = table.frame([position]).iloc[:, 0]
    else:
        column = values_for_rows(declared, argument, table)
    name = argument if column.name == argument else f"{argument} ({column.name!r})"
    cells = column if column.dtype.kind in "biuf" else column.astype(object)
    values: Floats = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    _refuse(np.isnan(values) & column.notna().to_numpy(), name, "is no number", "Correct those cells.")
    _refuse(np.isinf(values) | (values < 0), name, "is negative or infinite", "Correct those, or leave the rows out.")
    if options.missing == "raise":
        _refuse(np.isnan(values), name, "is missing", 'Fill those in, or pass missing="drop" (--missing drop).')
    if not (values > 0).any():
        _refuse(np.ones(len(values), dtype=bool), name, "is 0 or missing", "That is all of them, so no row counts.")
    return values


def _refuse(marked: NDArray[np.bool_], name: str, fault: str, remedy: str) -> None:
    if marked.any():
        rows = listing(np.flatnonzero(marked).tolist())
        raise InputError(f"{name} {fault} in the rows at the positions {rows}, counted from 0. {remedy}")

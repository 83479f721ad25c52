"""Dependent rows: from the options `clusters`, `time` and `lags` to a `Structure`, and what a result says of it."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.errors import InputError, count
from mscrt_core._contract.structure import Structure
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.frames import as_array, is_name
from mscrt_core._data.options import DataOptions, whole_number
from mscrt_core._data.study import Study
from mscrt_core._data.table import Table
from mscrt_core._data.times import Times, read_times

# A year of weekly rows, twice over. Each lag is a term in every regression of the sampler.
_MOST_LAGS = 104
_NO_UNLABELED = "unlabeled rows must be independent, so they cannot go with clusters= or time=. Leave them out."
_NO_SPLIT = (
    "graph='learn' splits independent rows, so it cannot go with clusters= or time=. Learn a graph from other "
    "clusters or another period with learn_graph (mscrt graph), and pass that."
)


@frozen(eq=False)
class Dependence:
    """What was declared, for every row of X. `roles` holds the columns of X that it takes, by position."""

    clusters: Encoded | None
    times: Times | None
    lags: int | None
    roles: dict[int, str]

    def incomplete_rows(self, *, allowed: bool) -> NDArray[np.bool_]:
        parts = [self.clusters, self.times and Encoded([self.times.name], self.times.values[:, None], {})]
        return np.any([part.incomplete_rows(allowed=allowed) for part in parts if part], axis=0)

    def arrange(self, study: Study, kept: NDArray[np.bool_]) -> Study:
        """Sort the study, which holds the rows `kept`, by cluster and time, and say what was found."""
        labels = np.zeros(study.labelled, dtype=np.intp)
        if self.clusters:
            labels = np.unique(self.clusters.values[kept, 0], return_inverse=True)[1]
            if not labels.any():
                raise InputError(
                    f"clusters: {self.clusters.names[0]!r} puts all rows in one cluster. Name the column that "
                    "tells the clusters apart, or leave out clusters= (--clusters)."
                )
        times = self.times and self.times.take(kept)
        order = np.lexsort((times.values, labels) if times else (labels,))
        structure, step = Structure(labels[order]), ""
        if times:
            self._refuse_repeats(times := times.take(order), structure.clusters)
            steps, step = times.in_steps(structure.clusters)
            structure = Structure(structure.clusters, steps, self.lags)
        names = self.clusters and self.clusters.names[0], times and times.name
        study = study if (np.diff(order) > 0).all() else study.take_rows(order)
        return evolve(study, structure=structure, structure_names=names).remark([_describe(structure, names, step)])

    def _refuse_repeats(self, times: Times, clusters: Ints) -> None:
        repeated = np.flatnonzero((np.diff(times.values) == 0) & (np.diff(clusters) == 0))
        if not repeated.size:
            return
        found = f"time: {times.name!r} holds {times.shown[repeated[0]]} more than once"
        if self.clusters:
            raise InputError(
                f"{found} in one cluster of {self.clusters.names[0]!r}. Keep one row for each cluster and time, "
                "name finer clusters, or leave out time= (--time)."
            )
        raise InputError(
            f"{found}. If the rows are several series, name what tells them apart with clusters= (--clusters). "
            "Otherwise keep one row for each time."
        )


def read_dependence(options: DataOptions, table: Table) -> Dependence | None:
    if options.lags is not None and options.time is None:
        raise InputError("lags counts steps in time, so it needs time= (--time).")
    if options.clusters is None and options.time is None:
        return None
    if options.unlabeled is not None or options.learns_graph:
        raise InputError(_NO_SPLIT if options.unlabeled is None else _NO_UNLABELED)
    roles: dict[int, str] = {}

    def column(declared: Any, argument: str) -> pd.Series:
        if not is_name(declared) and not (isinstance(declared, tuple) and len(declared) == table.names.nlevels > 1):
            return _values(declared, argument, table)
        (position,) = table.find([declared], argument)
        if position in roles:
            raise InputError(f"clusters and time both name {declared!r}. Keep one role.")
        roles[position] = f"named by {argument}="
        return table.frame([position]).iloc[:, 0]

    return Dependence(
        None if options.clusters is None else _labels(column(options.clusters, "clusters")),
        None if options.time is None else read_times(column(options.time, "time")),
        None if options.lags is None else whole_number("lags", options.lags, _MOST_LAGS, least=0),
        roles,
    )


def _values(values: Any, argument: str, table: Table) -> pd.Series:
    table._require_index(values.index if isinstance(values, pd.Series) else None, argument)
    name = getattr(values, "name", None) or argument
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if not isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        try:
            values = as_array(values)
        except ValueError:
            values = np.empty((0, 0))
    if values.ndim != 1 or len(values) != table.rows:
        raise InputError(
            f"{argument} must be the name of one column, or one value for each of the {table.rows} rows of X, "
            f"but it has the shape {values.shape}."
        )
    return pd.Series(values, name=name).infer_objects()


def _labels(column: pd.Series) -> Encoded:
    try:
        encoded = encode(column.to_frame(), column.to_frame().columns.tolist())
    except TypeError:
        raise InputError(f"clusters: {column.name!r} must hold labels, such as numbers or text.") from None
    # Shorter labels first, so that whole numbers come in the same order when they are read from a file as text.
    lengths = [len(label) if isinstance(label, str) else 0 for label in encoded.labels[0]]
    ranks = np.append(np.argsort(np.argsort(lengths, kind="stable")), np.nan)
    return Encoded(encoded.names, ranks[np.nan_to_num(encoded.values, nan=-1).astype(np.intp)], {})


def _describe(structure: Structure, names: tuple[Hashable, Hashable], step: str) -> Note:
    parts = []
    if structure.kind != "time":
        least, most = structure.sizes.min(), structure.sizes.max()
        sizes = f"{least:,} to {most:,} rows" if least < most else count(most, "row")
        parts.append(f"form {len(structure.sizes):,} clusters by {names[0]!r}, of {sizes} each")
    if structure.time is not None:
        gaps = int(np.sum(structure.history == 0)) - len(structure.sizes)
        uneven = f", with {count(gaps, 'gap')} or uneven step{'s' * (gaps > 1)}" if gaps else ""
        parts.append(f"follow {names[1]!r} in steps of {step}{uneven}")
    return Note(f"The rows {', and '.join(parts)}.")


def scope(study: Study, target: Floats) -> str:
    """The clause that ends the null hypothesis of the target (n, t)."""
    if (structure := study.structure) is None:
        return ""
    clusters, time = study._structure_names
    if structure.kind == "time":
        return f"as whole series over {time}"
    varies = structure.varies_within(target)
    where = "within" if varies.all() else "within and between" if varies.any() else "between"
    return f"{where} the clusters of {clusters}" + f", as whole series over {time}" * (structure.kind == "panel")


def structure_bytes(structure: Structure | None) -> bytes:
    """What tells one structure from another in a resume file, so it must not change."""
    if structure is None:
        return b""
    time = b"" if structure.time is None else structure.time.astype("<f8").tobytes()
    return json.dumps([structure.kind, structure.lags]).encode() + structure.clusters.astype("<i8").tobytes() + time

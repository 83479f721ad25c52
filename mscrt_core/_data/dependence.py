"""From the arguments `clusters`, `time` and `lags` to a `Structure`, and a study whose rows are in its order."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.structure import Structure
from mscrt_core._data.checks import whole_number
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.frames import as_array, find_columns, is_name
from mscrt_core._data.study import Study
from mscrt_core._data.times import Times, read_times

# A year of weekly rows, twice over. Each lag is a term in every regression of the sampler.
_MOST_LAGS = 104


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
        study = evolve(_reordered(study, order), structure=structure, structure_names=names)
        return study.note(_describe(structure, names, step))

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


def read_dependence(clusters: Any, time: Any, lags: Any, frame: pd.DataFrame, *, indexed: bool) -> Dependence | None:
    """`indexed` says whether X came with a pandas index of its own, which that of a Series must then equal."""
    if lags is not None and time is None:
        raise InputError("lags counts steps in time, so it needs time= (--time).")
    if clusters is None and time is None:
        return None
    roles: dict[int, str] = {}

    def column(declared: Any, argument: str) -> pd.Series:
        if not is_name(declared) and not (isinstance(declared, tuple) and len(declared) == frame.columns.nlevels > 1):
            return _values(declared, argument, frame, indexed=indexed)
        (position,) = find_columns([declared], frame.columns, argument)
        if position in roles:
            raise InputError(f"clusters and time both name {declared!r}. Keep one role.")
        roles[position] = f"named by {argument}="
        return frame.iloc[:, position]

    return Dependence(
        None if clusters is None else _labels(column(clusters, "clusters")),
        None if time is None else read_times(column(time, "time")),
        None if lags is None else whole_number("lags", lags, _MOST_LAGS, least=0),
        roles,
    )


def _values(values: Any, argument: str, frame: pd.DataFrame, *, indexed: bool) -> pd.Series:
    if isinstance(values, pd.Series) and indexed and not values.index.equals(frame.index):
        raise InputError(
            f"The index of {argument} differs from that of X, so their rows may not match. Align them with "
            f"{argument}.loc[X.index], or pass {argument}.to_numpy() to pair rows by position."
        )
    name = getattr(values, "name", None) or argument
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if not isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        try:
            values = as_array(values)
        except ValueError:
            values = np.empty((0, 0))
    if values.ndim != 1 or len(values) != len(frame):
        raise InputError(
            f"{argument} must be the name of one column, or one value for each of the {len(frame)} rows of X, "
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


def _reordered(study: Study, order: Ints) -> Study:
    if (np.diff(order) > 0).all():
        return study
    response = study.response
    if response is not None:
        event: Floats | None = None if response.event is None else response.event[order]
        response = evolve(response, values=response.values[order], event=event)
    return evolve(study, table=study.table._take_rows(order), response=response, order=order)


def _describe(structure: Structure, names: tuple[Hashable, Hashable], step: str) -> str:
    parts = []
    if structure.kind != "time":
        least, most = structure.sizes.min(), structure.sizes.max()
        sizes = f"{least:,} to {most:,} rows" if least < most else f"{most:,} row{'s' * int(most > 1)}"
        parts.append(f"form {len(structure.sizes):,} clusters by {names[0]!r}, of {sizes} each")
    if structure.time is not None:
        gaps = int(np.sum(structure.history == 0)) - len(structure.sizes)
        uneven = f", with {gaps:,} gap{'s' * (gaps > 1)} or uneven step{'s' * (gaps > 1)}" if gaps else ""
        parts.append(f"follow {names[1]!r} in steps of {step}{uneven}")
    return f"The rows {', and '.join(parts)}."

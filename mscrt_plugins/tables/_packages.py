"""The data files of Stata, SPSS, SAS and R as typed columns, with value labels as levels."""

import tempfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from shutil import copyfileobj
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa

from mscrt_core import InputError
from mscrt_plugins.tables._format import Format
from mscrt_plugins.tables._quoting import listing
from mscrt_plugins.tables._rows import tidy
from mscrt_plugins.tables._source import FilePath, Kind, check_cells, parsing
from mscrt_plugins.tables._typed import Typed

TITLES = {"stata": "Stata file", "spss": "SPSS file", "sas": "SAS file", "xport": "SAS transport file", "r": "R file"}
_READERS = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat", "xport": "read_xport"}
_Labels = Mapping[Any, Mapping[Any, str]]


def read_package(path: FilePath, stream: BinaryIO, kind: Kind, format: Format, notes: list[str]) -> list[Typed]:
    with parsing(TITLES[kind]):
        frame, labels = _from_r(stream, format, notes) if kind == "r" else _from_readstat(path, stream, kind, format)
        columns = [_typed(str(name), column, labels.get(name, {})) for name, column in frame.items()]
    if partly := [each.name for each, name in zip(columns, frame, strict=True) if labels.get(name) and not each.levels]:
        notes.append(
            f"Only some values of {listing(partly)} have labels, so the values were kept. If a labelled one stands for "
            "no answer, name it in --missing-codes."
        )
    return columns


def _typed(name: str, column: pd.Series, labels: Mapping[Any, str]) -> Typed:
    levels = isinstance(column.dtype, pd.CategoricalDtype)
    seen = [value for value in column.dropna().unique() if value != ""] if labels else []
    if seen and all(value in labels for value in seen):
        # Two codes may have one label, and are still two levels.
        counts = Counter(labels[value] for value in seen)
        named = {value: f"{labels[value]}" + f" ({value})" * (counts[labels[value]] > 1) for value in seen}
        column, levels = column.map(named), True
    try:
        cells = pa.array(column.astype(object) if levels else column, from_pandas=True)
    except (pa.ArrowException, TypeError):
        # As a list of lists it is refused only if it is in use.
        cells = pa.nulls(len(column), pa.list_(pa.null()))
    return Typed(tidy(name), pa.chunked_array([cells]), levels)


def _from_readstat(path: FilePath, stream: BinaryIO, kind: Kind, format: Format) -> tuple[pd.DataFrame, _Labels]:
    """ReadStat gives the codes that the file declares missing as NaN."""
    import pyreadstat

    read, options = getattr(pyreadstat, _READERS[kind]), {"encoding": format.encoding}
    with tempfile.TemporaryDirectory() as folder:
        with (copy := Path(folder, "data")).open("wb") as file:
            copyfileobj(stream, file)
        about = read(str(copy), metadataonly=True, **options)[1]
        check_cells((about.number_rows or 0) * about.number_columns)
        frame, about = read(str(copy), **options)
    if kind == "sas":
        # SAS keeps its labels in a catalogue beside the data.
        for catalogue in (Path(path).with_suffix(".sas7bcat"), Path(path).with_name("formats.sas7bcat")):
            if catalogue.is_file():
                formats = pyreadstat.read_sas7bcat(str(catalogue), **options)[1].value_labels
                return frame, {name: formats.get(each, {}) for name, each in about.variable_to_label.items()}
    return frame, about.variable_value_labels


def _from_r(stream: BinaryIO, format: Format, notes: list[str]) -> tuple[pd.DataFrame, _Labels]:
    import rdata

    parsed = rdata.parser.parse_data(content := stream.read(), extension=".rda" if content[:2] == b"RD" else ".rds")
    classes = _Classes(rdata.conversion.DEFAULT_CLASS_MAP)
    found = rdata.conversion.convert(parsed, classes, default_encoding=format.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(name): each for name, each in objects.items() if isinstance(each, pd.DataFrame)}
    if not frames:
        raise InputError("the R file holds no data frame. Save one, as with saveRDS(as.data.frame(x), path).")
    name = next(iter(frames)) if format.sheet is None else format.sheet
    if name not in frames:
        raise InputError(f"--sheet {name!r} is none of its data frames: {listing(frames)}.")
    if format.sheet is None and len(frames) > 1:
        notes.append(f"Of the data frames {listing(frames)}, the first was read; --sheet picks another.")
    check_cells(frames[name].size)
    return frames[name], frames[name].attrs.get("labels", {})


class _Classes(dict[str, Any]):
    """What becomes of an R object, by its class. A class that is not known here leaves the object as it is."""

    def __init__(self, known: Mapping[Any, Any]) -> None:
        def frame(columns: Any, attributes: Any) -> Any:
            labelled = {name: each for name, each in columns.items() if isinstance(each, _Labelled)}
            made = known["data.frame"](columns | {name: each.values for name, each in labelled.items()}, attributes)
            made.attrs["labels"] = {name: each.labels for name, each in labelled.items()}
            return made

        super().__init__(known)
        self |= dict.fromkeys(("data.frame", "tbl_df", "spec_tbl_df", "grouped_df", "data.table"), frame)
        self |= dict.fromkeys(("haven_labelled", "haven_labelled_spss"), _Labelled)
        self["Date"] = lambda days, _: pd.to_datetime(_floats(days), unit="D").array
        self["POSIXct"] = lambda seconds, _: pd.to_datetime(_floats(seconds), unit="s").array

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(name, lambda values, _: values)


class _Labelled:
    """A vector of the package haven. Its labels are the names of their codes, which older rdata drops."""

    def __init__(self, values: Any, attributes: Mapping[str, Any]) -> None:
        codes: Any = attributes.get("labels")
        names = next(iter(codes.coords.values())).values.tolist() if hasattr(codes, "coords") else None
        self.labels = {None: ""} if names is None else dict(zip(codes.values.tolist(), names, strict=True))
        if np.asarray(values).dtype.kind in "iuf":
            values = _floats(values)
            low, high = attributes.get("na_range", (np.inf, np.inf))
            values[np.isin(values, attributes.get("na_values", ())) | ((low <= values) & (values <= high))] = np.nan
        self.values = values


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.array(values, dtype=float), np.nan).copy()

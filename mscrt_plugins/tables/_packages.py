"""The data files of Stata, SPSS and SAS as typed columns, with value labels as levels."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from shutil import copyfileobj
from typing import Any, BinaryIO

import pandas as pd

from mscrt_plugins.tables._format import Format, MissingCodes, chosen_part
from mscrt_plugins.tables._source import FilePath, Kind, check_cells, parsing
from mscrt_plugins.tables._typed import Typed, TypedTable

PACKAGES = {
    "stata": ("Stata file", "read_dta"),
    "spss": ("SPSS file", "read_sav"),
    "por": ("SPSS portable file", "read_por"),
    "sas": ("SAS file", "read_sas7bdat"),
    "xport": ("SAS transport file", "read_xport"),
}
# How SPSS and SAS show seconds, and Stata milliseconds, as a duration or a time of day.
_DURATION = re.compile(
    r"([DM]?TIME|TIMEAMPM|HHMM|MMSS|TOD|(IS|[EB])8601TM)[\d.]*|%-?t[cC]_?(HH|hH|Hh|hh)[HhMmSs:._aApP]*"
)
_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def read_package(
    path: FilePath, stream: BinaryIO, kind: Kind, format: Format, missing: MissingCodes, notes: list[str]
) -> TypedTable:
    """ReadStat gives the codes that the file declares missing as NaN."""
    import pyreadstat

    title, function = PACKAGES[kind]
    read = getattr(pyreadstat, function)
    options = {} if kind == "por" else {"encoding": format.encoding}
    with parsing(title), tempfile.TemporaryDirectory() as folder:
        with (copy := Path(folder, "data")).open("wb") as file:
            file.write(_one_member(stream.read(), format, notes)) if kind == "xport" else copyfileobj(stream, file)
        about = read(str(copy), metadataonly=True, **options)[1]
        check_cells(max(about.number_rows or 0, 0) * about.number_columns)
        frame, about = read(str(copy), **options)
        # pyreadstat makes a time of day of every duration, and so drops its whole days.
        if clocks := [
            name for name, shown in about.original_variable_types.items() if _DURATION.fullmatch(shown or "")
        ]:
            numbers = read(str(copy), usecols=clocks, disable_datetime_conversion=True, **options)[0]
            for name in clocks:
                frame[name] = pd.to_timedelta(numbers[name].astype(float) * (1 if kind == "stata" else 1000), "ms")
        labels = _catalogue(Path(path), about, format) if kind == "sas" else about.variable_value_labels
        columns = [Typed.labelled(name, each, labels.get(name, {}), missing(name)) for name, each in frame.items()]
    return TypedTable(columns)


def catalogues(path: Path) -> list[Path]:
    """SAS keeps its labels in a file beside the data."""
    return [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]


def _catalogue(path: Path, about: Any, format: Format) -> Mapping[str, Mapping[Any, str]]:
    from pyreadstat import read_sas7bcat

    for catalogue in filter(Path.is_file, catalogues(path)):
        formats = read_sas7bcat(str(catalogue), encoding=format.encoding)[1].value_labels
        return {name: formats.get(each, {}) for name, each in about.variable_to_label.items()}
    return {}


def _one_member(content: bytes, format: Format, notes: list[str]) -> bytes:
    """A transport file of one table. ReadStat would take the next one's header for more rows of the first."""
    starts = [found.start() for found in _MEMBER.finditer(content) if found.start() % _RECORD == 0]
    if not starts or len(content) % _RECORD:
        raise ValueError("it ends early")
    members: dict[str, slice] = {}
    for start, end in zip(starts, [*starts[1:], len(content)], strict=True):
        # The third record has the name, which version 8 lets grow from 8 bytes to 32.
        field = content[start + 2 * _RECORD + 8 :][: 32 if content[start + 24 : start + 26] == b"V8" else 8]
        name = field.partition(b"SASDATA")[0].decode("latin-1").strip()
        members[name + f" ({len(members) + 1})" * (name in members)] = slice(start, end)
    return content[: starts[0]] + content[members[chosen_part(list(members), format.sheet, "tables", notes)]]

"""A data file as a frame."""

import re
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mscrt_core import InputError
from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._arrow import read_feather, read_parquet
from mscrt_plugins.tables._cells import Interpreter, TextColumn, level_notes
from mscrt_plugins.tables._delimited import long_cells, text_sheet
from mscrt_plugins.tables._format import Format
from mscrt_plugins.tables._header import Header, body, find_header
from mscrt_plugins.tables._json import is_json_lines, read_json_lines
from mscrt_plugins.tables._matrices import read_matrix_market
from mscrt_plugins.tables._numbers import MISSING, Notation, detect_decimal, is_number
from mscrt_plugins.tables._packages import PACKAGES, read_package
from mscrt_plugins.tables._r import read_r
from mscrt_plugins.tables._rows import Sheet, first_rows
from mscrt_plugins.tables._scan import Scan, scan
from mscrt_plugins.tables._source import encoding_of, opened, parsing
from mscrt_plugins.tables._traits import is_plinks, without_codes, without_types
from mscrt_plugins.tables._typed import Typed, TypedTable
from mscrt_plugins.tables._workbook import workbook_sheet

# What pandas and readr call an unnamed first column, and write when the table is saved again.
_ROW_NAMES = re.compile(r"|Unnamed: 0|\.\.\.1")
# A row name that loses nothing by becoming a number.
_WHOLE = re.compile(r"0|[1-9][0-9]{0,14}")


def read_table(path: Path, request: ReadRequest) -> pd.DataFrame:
    """Read a data file: numbers as float64, text as text, missing values as NaN.

    A column that is not `in_use` is never refused. `categorical` columns stay text. `expected` names help to
    find the header and the sheet. `attrs["notes"]` holds a sentence for each thing skipped or assumed.
    """
    format = Format.of(request)
    missing_codes = request.missing_codes
    notes: list[str] = []
    with opened(path) as (stream, kind):
        if kind in ("parquet", "feather"):
            table = (read_parquet if kind == "parquet" else read_feather)(stream, notes)
            frame = _from_typed(table, format, request, notes)
        elif kind in PACKAGES:
            frame = _from_typed(read_package(path, stream, kind, format, missing_codes, notes), format, request, notes)
        elif kind == "r":
            frame = _from_typed(read_r(stream, format, missing_codes, notes), format, request, notes)
        elif kind == "mtx":
            frame = read_matrix_market(path, stream, format, request.named, notes)
        elif kind != "text":
            frame = _from_sheet(workbook_sheet(stream, kind, format, request.expected, notes), format, request, notes)
        elif is_json_lines(stream, encoding := encoding_of(stream, format.encoding, notes)):
            frame = _from_typed(read_json_lines(stream, encoding), format, request, notes)
        else:
            with long_cells():
                sheet, request = without_types(text_sheet(stream, encoding, format), request)
                frame = _from_sheet(sheet, format, request, notes)
            frame = without_codes(frame, path, request, notes) if is_plinks(frame, sheet) else frame
    if not request.row_names and kind != "mtx" and not frame.index.equals(numbered := pd.RangeIndex(len(frame))):
        frame.index = numbered
        notes.append("The row names were left out. row_names=True keeps them.")
    frame.attrs["notes"] = list(dict.fromkeys(notes))
    return frame


def _from_sheet(sheet: Sheet, format: Format, request: ReadRequest, notes: list[str]) -> pd.DataFrame:
    header = find_header(sheet, request.expected, notes)
    used = [bool(name) and request.in_use(name) and name not in request.categorical for name in header.names]
    head = [row.cells() for row in first_rows(body(sheet, header, []))]
    notation = _first_notation(sheet, format, head, used)
    plain = [
        name not in request.categorical and (not head or head[0][j] in MISSING or is_number(head[0][j]))
        for j, name in enumerate(header.names)
    ]
    if _ROW_NAMES.fullmatch(header.names[0]):
        plain[0] &= all(_WHOLE.fullmatch(row[0]) for row in head)
    cells = scan(lambda: body(sheet, header, notes), np.array(plain), notation)
    _refuse_transposed(header, cells, request)
    notation = _final_notation(sheet, notation, cells, used)
    if notation.decimal == "," and format.decimal is None and sheet.delimiter != ";":
        notes.append("Commas in numbers were read as decimal marks; --decimal '.' says otherwise.")
        # Without semicolons, a stray 1,2 is too little ground for reading 1.234 as a whole number.
        notation = Notation(",", doubtful=".")
    names, row_names = _names(header, cells, sheet.unit, request, notes)
    frame = _frame(cells, names, Interpreter(notation, cells.lines, sheet.unit, notes), request, notes)
    return _with_row_names(frame, None if row_names is None else pd.Index(cells.column(row_names)))


def _with_row_names(frame: pd.DataFrame, names: pd.Index | None) -> pd.DataFrame:
    """Names that merely count the rows leave the usual index, so that the frame still lines up with others."""
    if names is None or len(names) != len(frame):
        return frame
    if not isinstance(names, pd.RangeIndex):
        is_text = names.dtype.kind not in "iuf"
        if (
            all(_WHOLE.fullmatch(str(name)) for name in names)
            if is_text
            else all(float(name).is_integer() and abs(name) < 2**53 for name in names)
        ):
            names = names.astype(np.int64)
    if names.name is None and names[0] in (0, 1) and names.equals(frame.index + names[0]):
        frame.attrs["counted_from"] = int(names[0])
    else:
        frame.index = names
    return frame


def _refuse_transposed(header: Header, cells: Scan, request: ReadRequest) -> None:
    absent = sorted(set(request.expected) - set(header.names))
    if not absent or cells.plain[0]:
        return
    first = cells.words[cells.codes[:, 0]].tolist()
    if found := [name for name in absent if first.count(name) == 1]:
        raise InputError(
            f"{found[0]!r} is the name of a row, not of a column, so the table seems to be transposed. It needs a row "
            "for each sample and a column for each variable. In pandas: "
            "read_csv(path, index_col=0).T.to_csv(new_path)."
        )


def _first_notation(sheet: Sheet, format: Format, head: list[list[str]], used: list[bool]) -> Notation:
    if format.decimal is not None:
        return Notation(format.decimal)
    if sheet.delimiter is None:
        # A worksheet's true numbers arrive with a point, and say nothing of those typed as text.
        return Notation(".", doubtful=",")
    decimal = detect_decimal(cell for row in head for cell in compress(row, used))
    decimal = decimal or detect_decimal(cell for row in head for cell in row if "," not in cell)
    return Notation(decimal) if decimal else Notation(".", doubtful=".,")


def _final_notation(sheet: Sheet, notation: Notation, cells: Scan, used: list[bool]) -> Notation:
    """Where the first rows did not show the decimal mark, the others may."""
    if "." not in notation.doubtful:
        return notation
    codes = cells.codes[:, np.array(used)[~cells.plain]]
    if decimal := detect_decimal(cells.words[np.unique(codes)]):
        return Notation(decimal)
    # Semicolons are the sign of a country where 1.234 is a whole number.
    return Notation(".", doubtful=".," if sheet.delimiter == ";" else ",")


def _names(
    header: Header, cells: Scan, unit: str, request: ReadRequest, notes: list[str]
) -> tuple[list[str], int | None]:
    """The header's names, with "" for the empty unnamed columns and for that of row names; and that one's place."""
    empty = np.empty(len(cells.plain), dtype=bool)
    empty[cells.plain] = np.isnan(np.fmax.reduce(cells.numbers, axis=0))
    empty[~cells.plain] = (cells.words == "")[cells.codes].all(axis=0)
    names = list(header.names)
    row_names = None
    for rank, j in enumerate(j for j, name in enumerate(header.names) if name or not empty[j]):
        if rank == 0 and _ROW_NAMES.fullmatch(names[j]) and names[j] not in request.expected:
            names[j] = ""
            row_names = j
            notes.append("The unnamed first column was taken as row names and left out. Name it to use it.")
        elif not names[j]:
            names[j] = f"column {j + 1}"
            if request.in_use(names[j]) and names[j] not in request.expected:
                raise InputError(
                    f"{names[j]} holds values but has no name in the header ({unit} {header.line}). "
                    f"Name it, or pass --exclude {names[j]!r}."
                )
    return names, row_names


def _frame(cells: Scan, names: list[str], reader: Interpreter, request: ReadRequest, notes: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(cells.numbers, columns=np.flatnonzero(cells.plain), copy=False)
    others = {}
    for j, codes in zip(np.flatnonzero(~cells.plain), cells.codes.T, strict=True):
        if name := names[j]:
            column = TextColumn.of(name, cells.words[codes], request.missing_codes(name))
            others[j] = reader.values(column, in_use=request.in_use(name), categorical=name in request.categorical)
    notes += _level_notes([(names[j], values) for j, values in others.items()], request)
    if others:
        frame = pd.concat([frame, pd.DataFrame(others)], axis=1)
    kept = [j for j, name in enumerate(names) if name]
    if frame.columns.tolist() != kept:
        frame = frame[kept]
    frame.columns = [names[j] for j in kept]
    return frame


def _level_notes(columns: list[tuple[str, NDArray[Any]]], request: ReadRequest) -> list[str]:
    return level_notes([(name, v) for name, v in columns if str(v.dtype) == "object" and request.in_use(name)])


def _from_typed(table: TypedTable, format: Format, request: ReadRequest, notes: list[str]) -> pd.DataFrame:
    stored = table.columns
    if not stored or not len(stored[0].cells):
        raise InputError("the file has no rows of data.")
    notation = Notation(format.decimal) if format.decimal else Notation(".", doubtful=",")
    reader = Interpreter(notation, np.arange(len(stored[0].cells)) + 1, "row", notes)
    with parsing("file"):
        columns = [(column.name, _typed_values(column, reader, request)) for column in stored]
    notes += [*table.notes(), *_level_notes(columns, request)]
    values = [
        each if own.levels is None else own.factor(each, request.missing_codes(name))
        for own, (name, each) in zip(stored, columns, strict=True)
    ]
    frame = pd.DataFrame(dict(enumerate(values))).set_axis([name for name, _ in columns], axis=1)
    return _with_row_names(frame, table.row_names)


def _typed_values(column: Typed, reader: Interpreter, request: ReadRequest) -> Any:
    name = column.name
    categorical = column.levels is not None or name in request.categorical
    if column.is_numeric and not categorical:
        return column.floats()
    if not categorical and (times := column.times(request.missing_codes(name))) is not None:
        return times
    if (cells := column.text()) is not None:
        text = TextColumn.of(name, cells, request.missing_codes(name))
        return reader.values(text, in_use=request.in_use(name), categorical=categorical)
    if request.in_use(name):
        raise InputError(f"column {name!r} holds {column.cells.type}, not numbers or text. Pass --exclude {name!r}.")
    return np.full(len(column.cells), np.nan)

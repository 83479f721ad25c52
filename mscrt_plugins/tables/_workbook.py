"""An xlsx workbook as rows, and the choice of its sheet."""

import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, BinaryIO

from mscrt_core import InputError
from mscrt_plugins.tables._format import Format
from mscrt_plugins.tables._quoting import listing
from mscrt_plugins.tables._rows import SEPARATOR, Row, Sheet, first_rows, is_blank, tidy
from mscrt_plugins.tables._source import check_cells

MAX_UNPACKED_BYTES = 500_000_000


def workbook_sheet(stream: BinaryIO, format: Format, expected: Collection[str], notes: list[str]) -> Sheet:
    from openpyxl import load_workbook

    with _reading():
        _check_archive(stream)
        sheets = load_workbook(stream, read_only=True, data_only=True, keep_links=False).worksheets
        chosen = _likeliest(sheets, expected, notes) if format.sheet is None else _named(sheets, format.sheet)
        rows = list(_rows(chosen, format.decimal or "."))
    return Sheet(lambda: iter(rows))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it skips, none of which holds a value.
            warnings.simplefilter("ignore", UserWarning)
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook raises whatever the zip or XML parser met first.
        raise InputError(f"the workbook is damaged ({error}). Save it again as xlsx or CSV.") from None


def _check_archive(stream: BinaryIO) -> None:
    with zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
    if not any(member.filename.startswith("xl/workbook") and ".xml" in member.filename for member in members):
        raise InputError("the file is a zip archive but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(f"the workbook unpacks to over {MAX_UNPACKED_BYTES / 1e6:g} MB, the limit. Save it as CSV.")


def _named(sheets: list[Any], name: str) -> Any:
    for sheet in sheets:
        if tidy(sheet.title).casefold() == tidy(name).casefold():
            return sheet
    if name.isdecimal() and 1 <= int(name) <= len(sheets):
        return sheets[int(name) - 1]
    raise InputError(f"--sheet {name!r} is none of its sheets: {listing(sheet.title for sheet in sheets)}.")


def _likeliest(sheets: list[Any], expected: Collection[str], notes: list[str]) -> Any:
    """The first visible sheet that holds a table, and among such the most `expected` names in one row."""
    wanted = {tidy(name).casefold() for name in expected}
    heads = {sheet: head for sheet in sheets if (head := first_rows(_rows(sheet, ".")))}
    if not heads:
        raise InputError("every sheet of the workbook is empty.")

    def promise(sheet: Any) -> tuple[bool, int, bool]:
        rows = [{cell.casefold() for cell in row.cells() if cell} for row in heads[sheet]]
        is_table = sum(len(row) > 1 for row in rows) > 1
        return sheet.sheet_state == "visible", max(len(wanted & row) for row in rows), is_table

    chosen = max(heads, key=promise)
    if others := [sheet.title for sheet in heads if sheet is not chosen]:
        notes.append(f"Sheet {chosen.title!r} was read, and not {listing(others)}; --sheet picks another.")
    return chosen


def _rows(sheet: Any, decimal: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs declare a wrong extent, and openpyxl would cut the table to it.
    count = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        check_cells(count := count + len(values))
        text = SEPARATOR.join([_text(value, decimal) for value in values]).rstrip()
        if not is_blank(text):
            yield Row(number, text)


def _text(value: object, decimal: str) -> str:
    match value:
        case None:
            return ""
        case float():
            return repr(value).removesuffix(".0").replace(".", decimal)
        case bool():
            return str(value).upper()
        case datetime():
            return str(value).removesuffix(" 00:00:00")
    return str(value).replace(SEPARATOR, " ")

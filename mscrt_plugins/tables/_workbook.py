"""A workbook as rows, and the choice of its sheet.

openpyxl reads xlsx, as it streams the cells and keeps errors such as #DIV/0!. calamine, which reads the other kinds,
holds a sheet's whole rectangle at once and gives an error as an empty cell.
"""

import tempfile
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from attrs import frozen

from mscrt_core import InputError
from mscrt_plugins.tables._format import Format
from mscrt_plugins.tables._quoting import listing
from mscrt_plugins.tables._rows import SEPARATOR, Row, Sheet, first_rows, is_blank, tidy
from mscrt_plugins.tables._source import Kind, check_cells, parsing

MAX_UNPACKED_BYTES = 500_000_000


@frozen(eq=False)
class _Tab:
    title: str
    visible: bool
    values: Callable[[], Iterable[Sequence[object]]]


def workbook_sheet(stream: BinaryIO, kind: Kind, format: Format, expected: Collection[str], notes: list[str]) -> Sheet:
    # openpyxl warns of styles and extensions that it skips, none of which holds a value.
    with parsing("workbook"), warnings.catch_warnings(action="ignore", category=UserWarning):
        _check_size(stream)
        tabs = _xlsx_tabs(stream) if kind == "xlsx" else _other_tabs(stream)
        chosen = _likeliest(tabs, expected, notes) if format.sheet is None else _named(tabs, format.sheet)
        rows = list(_rows(chosen, format.decimal or "."))
    return Sheet(lambda: iter(rows))


def _check_size(stream: BinaryIO) -> None:
    stream.seek(0)
    if stream.read(2) == b"PK":
        with zipfile.ZipFile(stream) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"the workbook unpacks to over {MAX_UNPACKED_BYTES / 1e6:g} MB, the limit. Save it as CSV."
                )
    stream.seek(0)


def _xlsx_tabs(stream: BinaryIO) -> list[_Tab]:
    from openpyxl import load_workbook

    def values(sheet: Any) -> Any:
        sheet.reset_dimensions()  # Some programs declare a wrong extent, and openpyxl would cut the table to it.
        return sheet.iter_rows(values_only=True)

    sheets = load_workbook(stream, read_only=True, data_only=True, keep_links=False).worksheets
    return [_Tab(sheet.title, sheet.sheet_state == "visible", partial(values, sheet)) for sheet in sheets]


def _other_tabs(stream: BinaryIO) -> list[_Tab]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def values(name: str) -> Any:
        sheet = book.get_sheet_by_name(name)
        check_cells(sheet.total_height * sheet.total_width)
        return sheet.to_python(skip_empty_area=False)

    try:
        book = CalamineWorkbook.from_filelike(stream)
    except CalamineError:
        _refuse_password(stream)
        raise
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    return [_Tab(each.name, each.visible == SheetVisibleEnum.Visible, partial(values, each.name)) for each in sheets]


def _refuse_password(stream: BinaryIO) -> None:
    """calamine says why it cannot open a workbook only if a suffix tells it the format."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError

    stream.seek(0)
    content = stream.read()
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("xlsx", "xls", "ods"):
            (copy := Path(folder, f"book.{suffix}")).write_bytes(content)
            try:
                CalamineWorkbook.from_path(str(copy))
            except PasswordError:
                raise InputError("the workbook has a password. Save it without one.") from None
            except CalamineError:
                continue


def _named(tabs: list[_Tab], name: str) -> _Tab:
    for tab in tabs:
        if tidy(tab.title).casefold() == tidy(name).casefold():
            return tab
    if name.isdecimal() and 1 <= int(name) <= len(tabs):
        return tabs[int(name) - 1]
    raise InputError(f"--sheet {name!r} is none of its sheets: {listing(tab.title for tab in tabs)}.")


def _likeliest(tabs: list[_Tab], expected: Collection[str], notes: list[str]) -> _Tab:
    """The first visible sheet that holds a table, and among such the most `expected` names in one row."""
    wanted = {tidy(name).casefold() for name in expected}
    heads = {tab: head for tab in tabs if (head := first_rows(_rows(tab, ".")))}
    if not heads:
        raise InputError("every sheet of the workbook is empty.")

    def promise(tab: _Tab) -> tuple[bool, int, bool]:
        rows = [{cell.casefold() for cell in row.cells() if cell} for row in heads[tab]]
        is_table = sum(len(row) > 1 for row in rows) > 1
        return tab.visible, max(len(wanted & row) for row in rows), is_table

    chosen = max(heads, key=promise)
    if others := [tab.title for tab in heads if tab is not chosen]:
        notes.append(f"Sheet {chosen.title!r} was read, and not {listing(others)}; --sheet picks another.")
    return chosen


def _rows(tab: _Tab, decimal: str) -> Iterator[Row]:
    count = 0
    for number, values in enumerate(tab.values(), 1):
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
        case timedelta():
            return _text(value / timedelta(days=1), decimal)
        case datetime():
            return str(value).removesuffix(" 00:00:00")
    return str(value).replace(SEPARATOR, " ")

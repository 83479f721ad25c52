"""Where the table lies among a sheet's rows: its header, and the rows that belong to it."""

from collections import Counter
from collections.abc import Collection, Iterator

from attrs import frozen

from mscrt_core import InputError
from mscrt_plugins.tables._numbers import is_number
from mscrt_plugins.tables._rows import SEPARATOR, Row, Sheet, first_rows, tidy

_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
_LONGEST_FOOTER = 20


@frozen
class Header:
    """The line of the header, and a name for each column, "" where it has none."""

    line: int
    names: list[str]


def find_header(sheet: Sheet, expected: Collection[str], notes: list[str]) -> Header:
    head = first_rows(sheet.rows())
    if not head:
        raise InputError("the file holds no table, only blank rows.")
    rows = [row.cells() for row in head]
    at = _by_names(rows, expected)
    if at is None:
        at = _by_shape(rows)
        _check_named(rows[at], f"{sheet.unit} {head[at].line}", notes)
    if at:
        notes.append(f"The title ({head[0].excerpt()}) above the header in {sheet.unit} {head[at].line} was skipped.")
    names = rows[at]
    below = rows[at + 1 :]
    if sheet.delimiter is None:
        names += [""] * (max(row.width for row in sheet.rows()) - len(names))
    elif _lacks_corner(names, below):
        names = ["", *names]
    return Header(head[at].line, names)


def _by_names(rows: list[list[str]], expected: Collection[str]) -> int | None:
    """The row with the most expected names. One that recurs in its column is a level, and does not count."""
    wanted = {tidy(name).casefold() for name in expected}
    found = [[(j, cell) for j, cell in enumerate(row) if cell and cell.casefold() in wanted] for row in rows]
    seen = Counter(place for places in found for place in places)
    counts = [sum(seen[place] == 1 for place in places) for places in found]
    # Below the first row of a table that has no title, a match is chance.
    start = _by_shape(rows)
    if not any(counts) or (found[start] and len(found[start]) >= max(counts)):
        return start if found[start] else None
    best = max(range(len(rows)), key=lambda i: (counts[i], sum(map(bool, rows[i]))))
    return best if best == start or not any(map(is_number, rows[best])) else None


def _by_shape(rows: list[list[str]]) -> int:
    """The first row that is about as full as the fullest. Titles and export details fill a cell or two."""
    filled = [sum(map(bool, row)) for row in rows]
    width = sorted(filled)[len(filled) * 3 // 4]
    at = next(i for i, count in enumerate(filled) if count > width / 2 and (count > 2 or count >= width))
    # Two names above row names and two columns are no title.
    if at and filled[at - 1] >= width - 1:
        above, below = ([bool(cell) for cell in row].index(True) for row in rows[at - 1 : at + 1])
        if above > below or any(map(is_number, rows[at])):
            return at - 1
    return at


def _check_named(names: list[str], place: str, notes: list[str]) -> None:
    numbers = [name for name in names if is_number(name)]
    if len(numbers) <= sum(map(bool, names)) / 2:
        return
    if len(set(numbers)) < len(numbers) or not all(name.isdecimal() for name in numbers):
        raise InputError(f"{place} holds numbers where the column names should be. Add a header above it.")
    notes.append(f"The numbers in {place} were taken as the column names.")


def _lacks_corner(names: list[str], below: list[list[str]]) -> bool:
    """R's write.table puts no cell above the row names."""
    return (
        len(below) > 1
        and all(len(row) == len(names) + 1 for row in below)
        and any(row[-1] for row in below)
        and len({row[0] for row in below}) == len(below)
        and not _is_split_number(below)
    )


def _is_split_number(rows: list[list[str]]) -> bool:
    """Whether the extra cell may come from an unquoted decimal comma. R's row numbers rise; data do not."""
    first = [row[0] for row in rows]
    return all(map(is_number, first)) and not (all(map(str.isdecimal, first)) and first == sorted(first, key=int))


def body(sheet: Sheet, header: Header, notes: list[str]) -> Iterator[Row]:
    """The rows under the header, each with one cell for each name, less a footer or a row of totals."""
    width = len(header.names)
    named = max(j for j, name in enumerate(header.names) if name) + 1
    held: list[Row] = []
    last = header.line
    labels: set[str] = set()
    for row in sheet.rows():
        if row.line <= header.line:
            continue
        if _is_total(row, labels) or _is_remark(row, sheet, named, apart=bool(held) or row.line > last + 1):
            held.append(row)
            if len(held) <= _LONGEST_FOOTER:
                continue
        else:
            held.append(row)
        for kept in held:
            yield fitted(kept, sheet, width, named)
        held = []
        last = row.line
    if held:
        notes.append(f"The footer from {sheet.unit} {held[0].line} on ({held[0].excerpt()}) was skipped.")


def _label(row: Row) -> str:
    return row.text[:200].lstrip().partition(SEPARATOR)[0].strip()


def _is_total(row: Row, seen: set[str]) -> bool:
    """A label that an earlier row had too is a level."""
    label = _label(row).casefold().rstrip(":")
    if label not in _TOTALS or label in seen:
        return False
    seen.add(label)
    return True


def _is_remark(row: Row, sheet: Sheet, named: int, *, apart: bool) -> bool:
    """Words in a cell or two, set off from the table by a blank row or by having no more cells."""
    if named < 2 or len(row.text) > named + 1000:
        return False
    filled = row.text.strip().count(SEPARATOR) + 1
    if apart:
        return filled <= min(2, named / 2) and not is_number(_label(row))
    return row.width == 1 and sheet.delimiter is not None and not is_number(_label(row))


def fitted(row: Row, sheet: Sheet, width: int, least: int) -> Row:
    """The row with exactly `width` cells. A line of text must have `least`, and may add only empty ones."""
    found = row.width
    if found == width:
        return row
    cells = row.text.split(SEPARATOR)
    if found > width and "".join(cells[width:]).strip():
        remedy = f"Put quotes around a cell that holds {sheet.delimiter!r}"
    elif found < least and sheet.delimiter is not None:
        remedy = "Complete or delete the line"
    else:
        return Row(row.line, SEPARATOR.join(cells[:width] + [""] * (width - found)))
    raise InputError(
        f"line {row.line} ({row.excerpt()}) has {found} cell{'s' * (found > 1)}, but the header has {width}. "
        f"{remedy}, or pass --delimiter if {sheet.delimiter!r} is not what separates the cells."
    )

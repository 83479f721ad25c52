"""JSON Lines, an object for each row, as typed columns."""

import json
import re
from typing import Any, BinaryIO

from mscrt_core import InputError
from mscrt_plugins.tables._rows import is_blank, tidy
from mscrt_plugins.tables._source import check_cells, read_lines
from mscrt_plugins.tables._typed import Typed, TypedTable

_NOT_LINES = "Save the table as JSON Lines, with an object on each line, or as CSV."


def is_json_lines(stream: BinaryIO, encoding: str) -> bool:
    first = next((line for line in read_lines(stream, encoding) if not _is_aside(line)), "")
    return bool(re.match(r'\s*\{\s*("|$)', first))


def read_json_lines(stream: BinaryIO, encoding: str) -> TypedTable:
    """Arrow's reader would refuse the whole file for a word among the numbers of a column that is not in use."""
    columns: dict[str, list[Any]] = {}
    rows = 0
    for number, line in enumerate(read_lines(stream, encoding), 1):
        if _is_aside(line):
            continue
        for name, value in _members(line, number):
            cells = columns.setdefault(name, [])
            if len(cells) > rows:
                raise InputError(f"line {number} has the name {name!r} twice. Keep one.")
            cells += [*[None] * (rows - len(cells)), value]
        check_cells((rows := rows + 1) * len(columns))
    if rows == 1 and all(isinstance(cells[0], list | tuple) for cells in columns.values()):
        raise InputError(f"the file is JSON. {_NOT_LINES}")
    return TypedTable([_typed(name, cells + [None] * (rows - len(cells))) for name, cells in columns.items()])


def _is_aside(line: str) -> bool:
    return is_blank(line) or line.startswith(("#", "//", "```"))


def _members(line: str, number: int) -> list[tuple[str, Any]]:
    try:
        members = json.loads(line.strip().strip("\ufeff"), object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"line {number} is no whole JSON object ({getattr(error, 'msg', error)}). {_NOT_LINES}"
        ) from None
    if not isinstance(members, tuple):
        raise InputError(f"line {number} is JSON, but no object. {_NOT_LINES}")
    return [(tidy(name), value) for name, value in members]


def _typed(name: str, cells: list[Any]) -> Typed:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds & {list, tuple}:
        return Typed.nested(name, len(cells))
    too_long = int in kinds and any(isinstance(cell, int) and abs(cell) > 2**53 for cell in cells)
    if too_long or (len(kinds) > 1 and kinds != {int, float}):
        cells = [cell if cell is None or isinstance(cell, str) else json.dumps(cell) for cell in cells]
    try:
        name.encode()
        return Typed.of(name, cells)
    except UnicodeError:
        raise InputError(
            f"the column {name!r} has half of a character's escape, such as \\ud800. Correct it."
        ) from None

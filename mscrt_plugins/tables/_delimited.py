"""Delimited text as rows, and the detection of its delimiter."""

import csv
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import BinaryIO

from mscrt_core import InputError
from mscrt_plugins.tables._format import Format
from mscrt_plugins.tables._rows import SEPARATOR, Row, Sheet, is_blank
from mscrt_plugins.tables._source import read_lines

# The comma loses a tie: in a file that any of the others fits, it is a decimal mark or part of a text.
_DELIMITERS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*\n?', re.IGNORECASE)
_FENCE = re.compile(r"```\w*\s*")
# A quote that is never closed would otherwise take in the whole file, at several bytes for each character.
_LONGEST_CELL = 100_000_000
_limit_lock = threading.RLock()


@contextmanager
def long_cells() -> Iterator[None]:
    """The csv module's limit on a cell is one for the whole process, so it is raised only while a file is read."""
    with _limit_lock:
        usual = csv.field_size_limit(_LONGEST_CELL)
        try:
            yield
        finally:
            csv.field_size_limit(usual)


def text_sheet(stream: BinaryIO, encoding: str, format: Format) -> Sheet:
    declared = _DECLARATION.fullmatch("".join(islice(read_lines(stream, encoding), 1)))
    delimiter = format.delimiter or (declared[1] if declared else _detect(stream, encoding))
    return Sheet(lambda: _rows(read_lines(stream, encoding), delimiter), delimiter)


def _detect(stream: BinaryIO, encoding: str) -> str:
    """The delimiter that splits the most of the first lines into the same number of cells."""
    lines = _sample(read_lines(stream, encoding))
    agreeing = {delimiter: _agreeing(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(agreeing, key=agreeing.__getitem__)
    if agreeing[best] == 0:
        return " " if _agreeing(lines, " ") >= max(2, len(lines) - 1) else ","
    return best


def _sample(lines: Iterator[str]) -> list[str]:
    sample: list[str] = []
    for line in islice(filter(str.strip, lines), 100):
        sample.append(line)
        if len(sample) >= 8 and sum(map(len, sample)) > 200_000:
            break
    return sample


def _agreeing(lines: list[str], delimiter: str) -> int:
    widths: Counter[int] = Counter()
    with suppress(InputError):  # The sample may end inside a quoted cell.
        for row in _rows(iter(lines), delimiter):
            widths[row.width] += 1
    del widths[1]
    return max(widths.values(), default=0)


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    number = 1
    for line in lines:
        spanned = 1
        line = line.replace(SEPARATOR, " ")
        if (number == 1 and _DECLARATION.fullmatch(line)) or _FENCE.fullmatch(line):
            text = ""
        elif delimiter == " ":
            text, spanned = _quoted(line.strip() + "\n", lines, delimiter, number)
        elif '"' in line:
            text, spanned = _quoted(line, lines, delimiter, number)
        else:
            text = line.rstrip("\n").replace(delimiter, SEPARATOR)
        if not is_blank(text):
            yield Row(number, text)
        number += spanned


def _quoted(first: str, more: Iterator[str], delimiter: str, number: int) -> tuple[str, int]:
    """Split the record that starts with the line `first`. Return it and the number of its lines."""
    taken = [first]

    def feed() -> Iterator[str]:
        yield first
        for line in more:
            taken.append(line)
            yield line.replace(SEPARATOR, " ")
        raise csv.Error

    try:
        cells = next(csv.reader(feed(), delimiter=delimiter, skipinitialspace=True))
        if len(taken) > 1:
            _check_no_row_swallowed(taken, delimiter)
    except csv.Error:
        raise InputError(f'line {number} opens a quote (") that it does not close. Close or remove it.') from None
    return SEPARATOR.join(cells), len(taken)


def _check_no_row_swallowed(lines: list[str], delimiter: str) -> None:
    """Tell a line break within a cell from two stray quotes, which would hide the rows between them."""
    cells = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    if len(cells) > 2 and all(line.count(delimiter) == len(cells) - 1 for line in lines):
        raise csv.Error

"""How numbers and missing values are spelled."""

import re
from collections.abc import Iterable

from attrs import frozen

MISSING = frozenset({"", ".", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "NULL", "null"})
"""What stands for a missing number. In a column of text, only the empty cell does."""

_SPELLING = str.maketrans("０１２３４５６７８９．，－＋−–\xa0\u202f\u2009’", "0123456789.,-+--   '")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '][0-9]{{3}})+"
    digits = rf"(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?[0-9]+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_DECORATED = re.compile(r"[-+(]?[$€£¥]? ?-?([0-9.,' ]*[0-9]) ?[$€£¥%]?[-)]?")
_UNIT = r"%|[A-Z]{0,2}[$¢-¥\u20a0-\u20c0]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|kr\.?|zł"
_AMOUNT = re.compile(rf"(\()?([-+])?({_UNIT})? ?([-+]?[0-9.,' ]*[0-9]) ?({_UNIT})?(\))?")
_LONGEST_AMOUNT = 60


def parse(cell: str, decimal: str) -> float | None:
    """The number in `cell` if `decimal` is the decimal mark, or None if there is none."""
    if not cell.isascii():
        cell = cell.translate(_SPELLING)
    return float(cell.translate(_TO_PYTHON[decimal])) if _GRAMMARS[decimal].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def resembles_number(cell: str) -> bool:
    """Whether a person would call this a number: also 12%, $5 and (3.5), which `parse` does not read."""
    decorated = len(cell) <= _LONGEST_AMOUNT and _DECORATED.fullmatch(cell.translate(_SPELLING))
    return is_number(decorated[1] if decorated else split_unit(cell)[0])


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as -$138, (5 €) or 12%. Any other cell is all number."""
    if len(cell) > _LONGEST_AMOUNT or not (found := _AMOUNT.fullmatch(cell.translate(_SPELLING).replace("％", "%"))):
        return cell, ""
    opening, sign, before, number, after, closing = found.groups("")
    if bool(before) == bool(after) or bool(opening) != bool(closing):
        return cell, ""
    return ("-" if opening else "") + sign + number, before or after


def detect_decimal(cells: Iterable[str]) -> str | None:
    """The mark that most cells need in order to be numbers. 1,234 and 1.234 are numbers under both."""
    votes = 0
    for cell in cells:
        if "." in cell or "," in cell:
            number = split_unit(cell)[0]
            votes += (parse(number, ".") is not None) - (parse(number, ",") is not None)
    return None if votes == 0 else "." if votes > 0 else ","


@frozen
class Notation:
    """The decimal mark, and whether it is only assumed. Then a cell that holds one of `doubtful` is refused
    if the other mark would make another number of it."""

    decimal: str = "."
    doubtful: str = ""

    def is_ambiguous(self, cell: str) -> bool:
        if not any(mark in cell for mark in self.doubtful):
            return False
        return parse(cell, ".") is not None and parse(cell, ",") is not None

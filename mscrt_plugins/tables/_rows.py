"""Rows of text cells: the form in which delimited files and worksheets are handed on."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator

from attrs import frozen

SEPARATOR = "\x1f"
"""Stands between the cells of a row. To `str.strip` it is white space, so a row of empty cells is blank."""

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b"))
_VISIBLE = re.compile(r"[^\s\0\ufeff\u200b]")


def is_blank(text: str) -> bool:
    return not _VISIBLE.search(text)


def tidy(cell: str) -> str:
    """Remove padding, and spell accents one way: what looks the same must be one name or level."""
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE).strip())


def lookalikes(names: Iterable[str]) -> tuple[str, str] | None:
    """Two names that differ only in letter case, letter width, spacing or a final full stop, if any do."""
    seen: dict[str, str] = {}
    for name in names:
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().removesuffix(".").split())
        if seen.setdefault(key, name) != name:
            return seen[key], name
    return None


@frozen
class Row:
    """A row and the line on which it starts. It is kept as one string, which Arrow can split in bulk."""

    line: int
    text: str

    @property
    def width(self) -> int:
        return self.text.count(SEPARATOR) + 1

    def cells(self) -> list[str]:
        cells = self.text.split(SEPARATOR)
        return list(map(str.strip if self.text.isascii() else tidy, cells))

    def excerpt(self) -> str:
        text = " ".join(filter(None, self.cells()))
        return repr(text if len(text) <= 50 else text[:47] + "...")


@frozen
class Sheet:
    """Rows that are not blank, which `rows()` reads from the start. A worksheet has no `delimiter`."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None

    @property
    def unit(self) -> str:
        """What messages call a row."""
        return "line" if self.delimiter else "row"


def first_rows(rows: Iterable[Row]) -> list[Row]:
    """Enough rows to tell the layout from: a hundred, or fewer if they are wide."""
    head: list[Row] = []
    cells = 0
    for row in rows:
        head.append(row)
        cells += row.width
        if len(head) == 100 or (cells > 20_000 and len(head) >= 8):
            break
    return head

"""Writing CSV files that are safe to open in a spreadsheet."""

import re
from pathlib import Path

import pandas as pd

from mscrt_core import InputError
from mscrt_plugins.tables._source import FilePath

# Text that already has apostrophes before the sign gets one more, so that removing one restores any text.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]|'*[\t\r\n]")


def write_csv(frame: pd.DataFrame, path: FilePath) -> None:
    """Write UTF-8 with no index. Text that a spreadsheet would run as a formula gets an apostrophe."""
    safe = frame.rename(columns=_escaped)
    for j in (j for j, dtype in enumerate(frame.dtypes) if dtype.kind not in "biuf"):
        cells = safe.iloc[:, j].to_numpy(dtype=object)
        if any(_FORMULA.match(text) for text in {cell for cell in cells if isinstance(cell, str)}):
            safe.isetitem(j, safe.iloc[:, j].astype(object).map(_escaped))
    text = safe.to_csv(index=False, lineterminator="\r\n")
    try:
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        Path(path).write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None


def _escaped(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescaped(cell: str) -> str:
    """Undo what `write_csv` does to a text."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell

"""Writing a table in the format that its name promises, so that a spreadsheet runs none of its cells."""

import bz2
import gzip
import json
import lzma
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mscrt_core import InputError
from mscrt_core.display import jsonable
from mscrt_plugins.tables._source import FilePath

# Text that already has apostrophes before the sign gets one more, so that removing one restores any text.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]|'*[\t\r\n]")
_PACKERS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": lambda content: gzip.compress(content, 6, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
    ".zst": lambda content: pa.compress(content, "zstd", asbytes=True),
}
_OTHER_FORMATS = re.compile(
    r"\.(xls[bm]?|ods|numbers|dta|z?sav|por|sas7bdat|xpt|rds|rda|rdata|h5(ad)?|hdf5?|mtx|bgen|[vb]cf|zip|7z|tar|tgz|bgz"
    r"|lz4|zstd|pkl|pickle|np[yz]|mat|db|sqlite3?|orc|avro|xml|html?|ya?ml|pdf|docx?|tex|md)"
)
_EXCEL_ROWS = 2**20


def can_write(path: Path) -> bool:
    """Any name that promises no other format gets text, and only text is packed."""
    *_, inner, last = "", "", *(suffix.lower() for suffix in path.suffixes)
    if last in _PACKERS:
        return inner not in WRITERS and not _OTHER_FORMATS.fullmatch(inner)
    return not _OTHER_FORMATS.fullmatch(last)


def write_csv(frame: pd.DataFrame, path: FilePath) -> None:
    """Write UTF-8 with no index. Text that a spreadsheet would run as a formula gets an apostrophe."""
    safe = frame.rename(columns=_escaped)
    for j in (j for j, dtype in enumerate(frame.dtypes) if dtype.kind not in "biuf"):
        cells = safe.iloc[:, j].to_numpy(dtype=object)
        if any(_FORMULA.match(text) for text in {cell for cell in cells if isinstance(cell, str)}):
            safe.isetitem(j, safe.iloc[:, j].astype(object).map(_escaped))
    suffixes = [suffix.lower() for suffix in Path(path).suffixes[-2:]]
    pack = _PACKERS.get(suffixes[-1]) if suffixes else None
    tabs = suffixes[-1 - bool(pack) :][:1] in ([".tsv"], [".tab"])
    text = safe.to_csv(index=False, lineterminator="\r\n", sep="\t" if tabs else ",")
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    content = text.encode("utf-8" if text.isascii() else "utf-8-sig")
    try:
        Path(path).write_bytes(pack(content) if pack else content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None


def _write_excel(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def cell(value: Any) -> Any:
        if isinstance(value, float) and np.isinf(value):
            value = str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"
        return text

    if len(frame) >= _EXCEL_ROWS:
        raise InputError(f"{path}: a workbook holds {_EXCEL_ROWS - 1:,} rows, not {len(frame):,}. Name a .csv file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("mscrt")
    sheet.append([cell(str(name)) for name in frame.columns])
    for row in _plain(frame).astype(object).where(frame.notna(), None).itertuples(index=False):
        sheet.append(list(map(cell, row)))
    book.save(path)


def _write_json(frame: pd.DataFrame, path: Path) -> None:
    """pandas' own writer would round a small p-value to 0."""
    rows = _plain(frame).astype(object).where(frame.notna(), None).to_dict("records")
    lines = [json.dumps(jsonable(row), ensure_ascii=False) for row in rows]
    text = "[" + ",\n".join(lines) + "]" if path.suffix.lower() == ".json" else "\n".join(lines)
    path.write_bytes(f"{text}\n".encode())


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """A column of mixed objects, such as levels that are words in one row and numbers in the next, becomes text."""
    plain = frame.copy(deep=False)
    for j, (_, column) in enumerate(frame.items()):
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            plain.isetitem(j, column.map(str, na_action="ignore"))
    return plain


WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    ".xlsx": _write_excel,
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), _write_json),
    **dict.fromkeys((".parquet", ".pq"), lambda frame, path: _plain(frame).to_parquet(path, index=False)),
    **dict.fromkeys((".feather", ".arrow"), lambda frame, path: _plain(frame).reset_index(drop=True).to_feather(path)),
}


def _escaped(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescaped(cell: str) -> str:
    """Undo what `write_csv` does to a text."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell

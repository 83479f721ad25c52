"""Opening a file: its kind, known by its first bytes, and the limits on its size."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO, Literal

from mscrt_core import InputError

FilePath = str | PathLike[str]
Kind = Literal["text", "xlsx", "parquet"]

MAX_BYTES = 2_000_000_000
MAX_CELLS = 250_000_000

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip, or an R data file. Unpack it, or save it as CSV",
    b"BZh91AY": "compressed with bzip2. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it",
    b"%PDF-": "a PDF document. Save the table as CSV",
    b"ARROW1": "an Arrow or Feather file. Save it as Parquet",
    b"<!DOCTYPE": "a web page. Download the table itself",
    b"<html": "a web page. Download the table itself",
    b"<?xml": "XML. Save the table as CSV or xlsx",
    b"[{": "JSON. Save the table as CSV",
    b'{"': "JSON. Save the table as CSV",
}


@contextmanager
def opened(path: FilePath) -> Iterator[tuple[BinaryIO, Kind]]:
    """Yield a seekable stream and its kind. An error raised meanwhile gets the file's name in front."""
    try:
        if Path(path).is_dir():
            raise InputError("this is a folder, not a file.")
        with Path(path).open("rb") as file:
            stream = file if file.seekable() else _held(file)
            _check_bytes(stream.seek(0, io.SEEK_END))
            yield stream, _kind(stream)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"the table has over {MAX_CELLS:,} cells, the limit. Keep fewer rows or columns.")


def _check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the file is over {MAX_BYTES / 1e9:g} GB, the limit. Keep fewer rows or columns.")
    if size == 0:
        raise InputError("the file is empty.")


def _held(pipe: BinaryIO) -> BinaryIO:
    """A pipe can be read only once, and detection needs several looks."""
    held = io.BytesIO()
    while chunk := pipe.read(1 << 20):
        held.write(chunk)
        _check_bytes(held.tell())
    return held


def _kind(stream: BinaryIO) -> Kind:
    stream.seek(0)
    start = stream.read(16)
    stream.seek(0)
    for signature, what in _FOREIGN.items():
        if start.startswith(signature):
            raise InputError(f"the file is {what}.")
    if start.startswith(b"PK\x03\x04"):
        return "xlsx"
    # A text file may begin with a column called PAR1, but not with a control character after it.
    return "parquet" if start.startswith((b"PAR1\x15", b"PAR1\x19")) else "text"

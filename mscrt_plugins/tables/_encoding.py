"""Which encoding a text file has."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import BinaryIO

from mscrt_core import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODED = "\udcff"
_BEYOND_ASCII = re.compile(f"[^\0-\x7f{_UNDECODED}]")
_REMEDY = "Name its encoding with --encoding (such as cp1252, cp1251 or shift-jis), or save it as UTF-8."

codecs.register_error("mscrt.mark", lambda error: (_UNDECODED, getattr(error, "end", 0)))


def read_lines(stream: BinaryIO, encoding: str) -> Iterator[str]:
    """The lines from the start, whatever their ends. The stream stays open."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, errors="mscrt.mark")
    try:
        while line := text.readline():
            yield line
    finally:
        if not stream.closed:
            text.detach()


def choose_encoding(stream: BinaryIO, named: str | None, notes: list[str]) -> str:
    """Return an encoding that decodes the whole file. A byte-order mark overrules the one `named`."""
    encoding = _encoding(stream, named, notes)
    stream.seek(0)
    if any(b"\0" in chunk for chunk in iter(lambda: stream.read(1 << 18), b"")):
        _refuse_nul(stream, encoding, notes)
    return encoding


def _refuse_nul(stream: BinaryIO, encoding: str, notes: list[str]) -> None:
    """A failed disk or transfer leaves NUL bytes in place of cells. After the last line end they are padding."""
    for number, line in enumerate(read_lines(stream, encoding), 1):
        if "\0" in line and line.strip("\0"):
            raise InputError(
                f"line {number} holds a NUL byte, so the file may be damaged. Remove it, or save it again."
            )
        if "\0" in line:
            notes.append(f"Line {number}, the last, holds only NUL bytes and was skipped. Check that no rows are lost.")


def _encoding(stream: BinaryIO, named: str | None, notes: list[str]) -> str:
    stream.seek(0)
    start = stream.read(4096)
    known = next((name for mark, name in _MARKS.items() if start.startswith(mark)), named)
    known = known or _unmarked_utf16(start)
    if known is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise InputError("the file is not text, nor of another format that is known. Save the table as CSV.")
    encoding = known or "utf-8"
    if _decodes(stream, encoding):
        return encoding
    line = _first_undecoded(stream, encoding)
    # One stray byte in a UTF-8 file would, read as a code page, split a level into two spellings.
    if known or any(map(_BEYOND_ASCII.search, read_lines(stream, encoding))) or not _decodes(stream, "cp1252"):
        raise InputError(f"line {line} is not valid {encoding.removesuffix('-sig').upper()} text. {_REMEDY}")
    notes.append(f"Line {line} is not UTF-8, so the file was read as Windows cp1252; --encoding names another.")
    return "cp1252"


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decodes(stream: BinaryIO, encoding: str) -> bool:
    stream.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while chunk := stream.read(1 << 18):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _first_undecoded(stream: BinaryIO, encoding: str) -> int:
    try:
        return next((i for i, line in enumerate(read_lines(stream, encoding), 1) if _UNDECODED in line), 1)
    except UnicodeError:  # UTF-16 was named, and the mark that it needs is absent.
        return 1

"""Opening a file: unpacking it, its kind, known by its first bytes, its encoding, and the limits on its size."""

import bz2
import gzip
import io
import lzma
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import IO, Any, BinaryIO, Literal

import pyarrow as pa

from mscrt_core import InputError
from mscrt_plugins.tables._quoting import listing

FilePath = str | PathLike[str]
Kind = Literal["text", "xlsx", "workbook", "parquet", "feather", "stata", "spss", "por", "sas", "xport", "r", "mtx"]

MAX_BYTES = 2_000_000_000
MAX_CELLS = 250_000_000

# A zip archive of a gzipped file is plausible. Deeper nesting is not.
_MOST_LAYERS = 3
_PACKED: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
# A text file may begin with a column called PAR1, but not with a control character after it.
_KINDS: dict[bytes, Kind] = {
    rb"PAR1[\x15\x19]": "parquet",
    rb"ARROW1\x00|\xff\xff\xff\xff": "feather",
    rb"(?s).{0,190}SPSS PORT FILE": "por",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": "stata",
    rb"\$FL[23]@": "spss",
    rb"\x00{12}\xc2\xea\x81\x60": "sas",
    rb"HEADER RECORD\*{7}": "xport",
    rb"(RD[XA][23]\r?\n)?(X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n)": "r",
    rb"%%MatrixMarket": "mtx",
}
_FOREIGN = {
    rb"%PDF-": "a PDF document. Save the table as CSV",
    rb"FEA1\x00": "in the first version of Feather. Save it again with Arrow",
    rb"PARE[^\t-~]": "Parquet with a password. Save it without one",
    rb"\x1c\x00{7}ENCRYPTED": "an SPSS file with a password. Save it without one",
    rb"\x89HDF": "HDF5 in an archive or a pipe. Pass the .h5ad or .h5 file itself",
    rb"(\xef\xbb\xbf)?##fileformat=VCF|BCF\x02": "a VCF. Pass a .vcf, .vcf.gz or .bcf file with no byte-order mark",
    rb"(?s).{16}bgen.{3}[\x00\x80]": "BGEN in an archive or a pipe. Pass the .bgen file itself",
    rb"\x6c\x1b\x01": "PLINK's in an archive or a pipe. Pass the .bed file itself",
    rb"\x6c\x1b[\x00\x02-\x04\x10\x11]": "a .pgen or an old .bed. Convert it with plink2 --make-bed",
    rb"<!DOCTYPE|<html": "a web page. Download the table itself",
    rb"<\?xml": "XML. Save the table as CSV or xlsx",
    rb"\[\s*\{": "JSON. Save the table as CSV, or as JSON Lines",
}
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_NAME_IT = "Name its encoding with --encoding (such as cp1252, cp1251 or shift-jis), or save it as UTF-8."
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
# What macOS and Windows add to an archive unasked.
_LITTER = re.compile(r"(.*/)?(__MACOSX/.*|\.DS_Store|Thumbs\.db|\._.*|)")


@contextmanager
def opened(path: FilePath, *, unpack: bool = True) -> Iterator[tuple[BinaryIO, Kind]]:
    """Yield a seekable stream of the content, and its kind. Bare numbers can look like anything: do not `unpack`."""
    with naming(path):
        if Path(path).is_dir():
            raise InputError("this is a folder, not a file.")
        with Path(path).open("rb") as file:
            yield _unpacked(file if file.seekable() else _held(file)) if unpack else (file, "text")


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """An error raised meanwhile gets the file's name in front."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """On a damaged file, a library raises whatever its parser met first. Those written in Rust may even panic."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError:
        raise InputError(f"the {what} is damaged, or too large for this machine's memory.") from None
    except BaseException as error:
        raise InputError(f"the {what} is damaged ({str(error).strip() or 'it ends early'}). Save it again.") from None


def encoding_of(stream: BinaryIO, named: str | None, notes: list[str]) -> str:
    """That of a text file. Unless one is `named`, only Unicode and the Western code page are tried."""
    stream.seek(0)
    content = stream.read()
    text = content.decode(errors="replace")
    encoding = "utf_8"
    # charset-normalizer would take some valid UTF-8, such as numbers with a typographic minus, for cp1252.
    if named or "\ufffd" in text or "\0" in text:
        from charset_normalizer import from_bytes

        tried, threshold = ([named, "utf_8"], math.inf) if named else (_ENCODINGS, 0.2)
        found = from_bytes(content, cp_isolation=tried, threshold=threshold, preemptive_behaviour=False).best()
        guessed = found is not None and found.encoding == "cp1252" and not named
        # One stray byte in a UTF-8 file would, read as a code page, split a level into two spellings.
        if found is None or (guessed and not text.replace("\ufffd", "").isascii()):
            raise InputError(f"line {_line_of(text, chr(0xFFFD))} is not valid {named or 'UTF-8'} text. {_NAME_IT}")
        notes += ["The file is not UTF-8, so it was read as Windows cp1252; --encoding names another."] * guessed
        text = str(found)
        encoding = found.encoding
    # A failed disk or transfer leaves NUL bytes in place of cells. At the end they may be padding.
    if "\0" in text.rstrip("\0"):
        raise InputError(f"line {_line_of(text, chr(0))} holds a NUL byte, so the file may be damaged. Save it again.")
    notes += ["The file ends in only NUL bytes, which were skipped. Check that no rows are lost."] * ("\0" in text)
    return "utf_8_sig" if encoding == "utf_8" else encoding


def _line_of(text: str, character: str) -> int:
    return text.count("\n", 0, max(text.find(character), 0)) + 1


def read_lines(stream: BinaryIO, encoding: str) -> Iterator[str]:
    """The lines from the start, whatever their ends. The stream stays open."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding)
    try:
        while line := text.readline():
            yield line
    finally:
        if not stream.closed:
            text.detach()


def library(module: str, package: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'reading it needs {package}. Install it with `pip install {package}`, or `pip install ".[{extra}]"` '
            "in a clone of mscrt."
        ) from None


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"the table has over {MAX_CELLS:,} cells, the limit. Keep fewer rows or columns.")


def _check_bytes(size: int, verb: str = "is") -> None:
    if size > MAX_BYTES:
        raise InputError(f"the file {verb} over {MAX_BYTES / 1e9:g} GB, the limit. Keep fewer rows or columns.")
    if size == 0:
        raise InputError("the file is empty.")


def _held(source: IO[bytes], verb: str = "is") -> BinaryIO:
    """A pipe or an archive is read once, as detection needs several looks. What it claims of its size is ignored."""
    held = io.BytesIO()
    while chunk := source.read(1 << 20):
        held.write(chunk)
        _check_bytes(held.tell(), verb)
    return held


def _unpacked(stream: BinaryIO) -> tuple[BinaryIO, Kind]:
    for _ in range(_MOST_LAYERS + 1):
        _check_bytes(stream.seek(0, io.SEEK_END))
        stream.seek(0)
        start = stream.read(256)
        stream.seek(0)
        unpack = next((each for signature, each in _PACKED.items() if re.match(signature, start)), None)
        if not unpack and not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return stream, _kind(start)
        try:
            if unpack:
                stream = _held(unpack(stream), "unpacks to")
                continue
            with zipfile.ZipFile(stream) as archive:
                if any(member.flag_bits & 1 for member in archive.infolist()):
                    raise InputError("the zip archive has a password. Unpack it.")
                if kind := _workbook_kind(archive):
                    return stream, kind
                stream = _held(archive.open(_only_member(archive)), "unpacks to")
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the archive or workbook is damaged ({error}). Save it again.") from None
    raise InputError("the file is an archive within archives. Unpack it.")


def _kind(start: bytes) -> Kind:
    for signature, what in _FOREIGN.items():
        if re.match(signature, start):
            raise InputError(f"the file is {what}.")
    return next((kind for signature, kind in _KINDS.items() if re.match(signature, start)), "text")


def _workbook_kind(archive: zipfile.ZipFile) -> Kind | None:
    names = archive.namelist()
    for name in (name for name in names if re.fullmatch(r"xl/workbook\w*\.xml", name)):
        with archive.open(name) as member:
            return "workbook" if b"purl.oclc.org/ooxml" in member.read(4096) else "xlsx"
    return "workbook" if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= set(names) else None


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not _LITTER.fullmatch(name)]
    if len(names) != 1:
        raise InputError(f"the zip archive holds {len(names)} files ({listing(names)}), not one. Unpack it.")
    return names[0]

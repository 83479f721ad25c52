"""VCF and BCF files: each alternative allele as its dosage or, where there is none, its count."""

import gzip
import re
import tempfile
import threading
import weakref
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count, islice, takewhile
from math import comb
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import define, field
from numpy.typing import NDArray

from mscrt_core import InputError
from mscrt_core.arrays import Ints
from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._format import chosen_part
from mscrt_plugins.tables._source import library, naming, parsing
from mscrt_plugins.tables._variants import X_NAMES, Shared, describe, expected_counts, genotype_frame, people_index

_SIGNATURES = (b"##fileformat=VCF", b"BCF\x02")
_GZIP = b"\x1f\x8b\x08"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_FIELDS = {"DS": "dosages (DS)", "GP": "genotype probabilities (GP)", "GT": "calls (GT)"}
# A call is spooled as one byte, the last of which stands for a missing one.
_CALLS = np.append(np.arange(255), np.nan).astype(np.float32)


def is_vcf(start: bytes) -> bool:
    try:
        return (zlib.decompressobj(31).decompress(start, 64) if start[:3] == _GZIP else start).startswith(_SIGNATURES)
    except zlib.error:
        return False


@define(eq=False)
class Dosages(Shared):
    """The `StoredColumns` of a file. It can only be read in order, so it is decoded once, into a temporary file."""

    path: Path
    sheet: str | None
    people: list[str]
    about: pd.DataFrame
    notes: list[str]
    _spool: Any
    _ends: Ints
    _gaps: NDArray[np.bool_]
    _lock: threading.Lock = field(factory=threading.Lock)

    def complete(self, positions: Ints) -> bool:
        return not self._gaps[positions].any()

    def read(self, positions: Ints) -> NDArray[np.float32]:
        values = np.empty((len(positions), len(self.people)), np.float32)
        for row, start, end in zip(values, self._ends[positions], self._ends[positions + 1], strict=True):
            with self._lock:
                self._spool.seek(start)
                content = self._spool.read(end - start)
            row[:] = (
                _CALLS[np.frombuffer(content, np.uint8)] if len(content) == len(row) else np.frombuffer(content, "f4")
            )
        return values

    def __reduce__(self) -> Any:
        """Another process decodes the file for itself."""
        return _decoded_once, (self.path, self.sheet, self.path.stat().st_mtime_ns)


def read_vcf(path: Path, request: ReadRequest) -> pd.DataFrame:
    with naming(path):
        variants = _decoded(path.absolute(), request.sheet, request.named)
        people = pd.DataFrame(index=people_index(variants.people))
        return genotype_frame(people, variants, request, list(variants.notes))


@lru_cache(maxsize=64)
def _decoded_once(path: Path, sheet: str | None, changed: int) -> Dosages:
    with naming(path):
        return _decoded(path, sheet, lambda name: False)


def _decoded(path: Path, sheet: str | None, named: Callable[[str], bool]) -> Dosages:
    cyvcf2 = library("cyvcf2.cyvcf2", "cyvcf2", "vcf")
    if hasattr(cyvcf2, "set_htslib_log_level"):
        cyvcf2.set_htslib_log_level(0)
    wanted = list(_FIELDS) if sheet is None else [chosen_part(list(_FIELDS), sheet, "fields", [])]
    spool = tempfile.TemporaryFile()  # noqa: SIM115
    records = []
    ends = [0]
    gaps = []
    seen = Counter[str]()
    with parsing("VCF"):
        _require_whole(path)
        file = cyvcf2.VCF(str(path))
        if not (people := list(file.samples)):
            raise InputError("the VCF has no samples, only sites.")
        # On a chromosome that is not declared, a damaged line would end the process. htslib ignores a repeat.
        for name in _chromosomes(path):
            file.add_to_header(f"##contig=<ID={name}>")
        for record in _records(file, path):
            seen["filtered"] += record.FILTER is not None
            for allele, values in zip(record.ALT or ["."], _alleles(record, wanted, len(people), seen), strict=True):
                records.append((record.ID or ".", record.CHROM, record.POS, allele, record.REF))
                ends.append(ends[-1] + _spooled(values, spool))
                gaps.append(not np.isfinite(values).all())
        file.close()
    if records and not any(seen[name] for name in _FIELDS):
        raise InputError(f"the VCF has no {' or '.join(wanted)} for its samples.")
    used = [_FIELDS[name] for name in _FIELDS if seen[name]]
    notes = [f"The {', or else '.join(used)} of {path.name} were read."] * bool(seen["DS"] or seen["GP"])
    notes += [f"{seen['filtered']:,} variants of {path.name} failed its FILTER, and were kept."] * bool(
        seen["filtered"]
    )
    about = describe(*(zip(*records, strict=True) if records else [()] * 5), named=named)
    variants = Dosages(path, sheet, people, about, notes, spool, np.array(ends), np.array(gaps))
    weakref.finalize(variants, spool.close)
    return variants


def _require_whole(path: Path) -> None:
    """htslib only warns of a file that was cut short."""
    with path.open("rb") as file:
        start = file.read(16)
        file.seek(max(0, path.stat().st_size - len(_BGZF_END)))
        end = file.read()
    if start[:4] == _BGZF_END[:4] and start[12:14] == b"BC" and end != _BGZF_END:
        raise ValueError("it ends early")


def _records(file: Any, path: Path) -> Iterator[Any]:
    for number in count(1):
        try:
            record = next(file, None)
            # htslib makes a record of a blank or a short line, and asking for its alleles would end the process.
            whole = record is None or bool(record.FORMAT)
        except Exception:
            whole = False
        if not whole and re.search(rb"\t[|/][\d.]", next(islice(_lines(path), number - 1, None), b"")):
            raise InputError(
                f"line {number:,} below the header begins a call with | or /. VCF 4.4 allows that, but the installed "
                "cyvcf2 cannot read it. Upgrade cyvcf2, or save the file as VCF 4.3."
            )
        if not whole:
            raise InputError(
                f"line {number:,} below the header is blank, padded or damaged. It needs a genotype for every sample, "
                "with tabs between."
            )
        if record is None:
            return
        yield record


def _chromosomes(path: Path) -> list[str]:
    """Those on the lines of a text file. A BCF declares all of its own."""
    lines = takewhile(lambda line: not line.startswith(_SIGNATURES), _lines(path))
    names = dict.fromkeys(line[: line.find(b"\t")] for line in lines if b"\t" in line)
    return [name.decode() for name in names if name]


def _lines(path: Path) -> Iterator[bytes]:
    """Those below the header."""
    with path.open("rb") as file:
        lines = gzip.open(file) if file.peek().startswith(_GZIP) else file  # noqa: SIM115
        yield from (line for line in lines if not line.startswith(b"#"))


def _alleles(record: Any, wanted: list[str], people: int, seen: Counter[str]) -> NDArray[np.float32]:
    """(alternative alleles, people). PLINK writes a dosage only for those people whose call does not say it all."""
    values = np.full((max(1, len(record.ALT)), people), np.nan, np.float32)
    present = record.FORMAT
    haploid = np.zeros(people, bool)
    for name in (name for name in wanted if name in present):
        if not (lacking := np.isnan(values)).any():
            break
        found, ploidy = _FIELD_READERS[name](record, len(values))
        seen[name] += bool((lacking & ~np.isnan(found)).any()) or name == "GT"
        values = np.where(lacking, found, values)
        haploid = np.where(lacking[0], ploidy == 1, haploid)
    return np.where(haploid, 2 * values, values) if record.CHROM in X_NAMES else values


def _calls(record: Any, alleles: int) -> tuple[Any, Any]:
    """The counts (alleles, people), and each person's ploidy. -1 is an unknown allele, and -2 fills up a call."""
    calls = record.genotype.array().T[:-1]
    if calls.max() > len(record.ALT):
        raise ValueError(f"a call at {record.CHROM}:{record.POS} names an allele that it does not have")
    counts = np.array([sum(each == allele for each in calls) for allele in range(1, alleles + 1)], np.float32)
    counts[:, np.any([each == -1 for each in calls], axis=0) | (calls[0] < 0)] = np.nan
    return counts, sum(each > -2 for each in calls)


def _dosages(record: Any, alleles: int) -> tuple[Any, Any]:
    ploidy = _calls(record, alleles)[1] if record.CHROM in X_NAMES and "GT" in record.FORMAT else 2
    numbers = _numbers(record, "DS").T
    return numbers if len(numbers) == alleles else np.float32(np.nan), ploidy


def _probabilities(record: Any, alleles: int) -> tuple[Any, Any]:
    """Their number tells a person's ploidy. Those that do not sum to 1, as on the Phred scale, are not used."""
    numbers = _numbers(record, "GP")
    listed = np.isfinite(numbers).sum(axis=1)
    ploidy = np.zeros(len(numbers), int)
    for each in range(1, numbers.shape[1]):
        ploidy[listed == comb(each + alleles, alleles)] = each
    ploidy[np.abs(np.nansum(numbers, axis=1) - 1) > 0.02] = 0
    return expected_counts(numbers, ploidy, alleles + 1), ploidy


_FIELD_READERS = {"DS": _dosages, "GP": _probabilities, "GT": _calls}


def _numbers(record: Any, name: str) -> NDArray[np.float32]:
    """(people, values), with NaN where absent. htslib gives text if the header does not declare the field."""
    numbers = record.format(name)
    if numbers.dtype.kind not in "fi":
        cells = pd.Series(numbers).astype(str).str.split(",", expand=True)
        numbers = cells.mask(cells.isin([".", ""])).to_numpy(float, na_value=np.nan)
    with np.errstate(invalid="ignore"):
        return np.where(numbers >= 0, numbers, np.nan).astype(np.float32)


def _spooled(values: NDArray[np.float32], spool: Any) -> int:
    absent = np.isnan(values)
    whole = (absent | ((values == np.floor(values)) & (values < 255))).all()
    try:
        return int(spool.write((np.where(absent, 255, values).astype(np.uint8) if whole else values).tobytes()))
    except OSError as error:
        raise InputError(f"it cannot be decoded into {tempfile.gettempdir()} ({error.strerror}). Set TMPDIR.") from None

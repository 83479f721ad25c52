"""BGEN files: each allele but a variant's first, as its expected count."""

import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import InputError
from mscrt_core.arrays import Ints
from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._source import library, naming, parsing
from mscrt_plugins.tables._variants import (
    X_NAMES,
    Shared,
    describe,
    expected_counts,
    fields,
    genotype_frame,
    people_index,
)

_LEAST_BYTES = 16
_MOST_SAMPLES = 50_000_000


def is_bgen(path: Path, start: bytes) -> bool:
    """Older files have four zeros in place of the signature."""
    return (start[16:20] == b"bgen" and b"\0" in start[:16]) or (start[16:20] == bytes(4) and path.suffix == ".bgen")


@frozen(eq=False)
class Dosages(Shared):
    """The `StoredColumns` of a file, whose `places` (columns, 2) are each one's variant and alternative allele."""

    path: Path
    people: int
    about: pd.DataFrame
    places: Ints

    def complete(self, positions: Ints) -> bool:
        return False

    def read(self, positions: Ints) -> NDArray[np.float32]:
        values = np.empty((len(positions), self.people), np.float32)
        with naming(self.path), parsing("BGEN file"):
            file, lock = _opened(self.path)
            for row, (place, allele) in zip(values, self.places[positions].tolist(), strict=True):
                with lock:
                    row[:] = _dosages(file[place])[allele]
        return values


def read_bgen(path: Path, request: ReadRequest) -> pd.DataFrame:
    notes: list[str] = []
    with naming(path), parsing("BGEN file"):
        file, lock = _opened(path.absolute())
        with lock:
            count = file.header.nsamples
            own = file.samples if file.header.has_sample_ids else None
            if not count or len(file) != file.header.nvariants:
                raise ValueError("it has no samples, or its .bgi index is of another file")
            records = [each for place in range(len(file)) for each in _records(file[place], place)]
        places, *described = zip(*records, strict=True) if records else [()] * 6
        about = describe(*described, named=request.named)
    people = pd.DataFrame(index=_people(path, own, count, request, notes))
    if people.index.name is None:
        people.attrs["lacks_ids"] = (
            f"{path} holds no IDs. Name its .sample file with --sample (samples= in read_table)."
        )
    return genotype_frame(people, Dosages(path.absolute(), count, about, np.array(places)), request, notes)


def _records(variant: Any, place: int) -> list[tuple[Any, ...]]:
    name = variant.varid if variant.rsid in ("", ".") else variant.rsid
    first, *others = variant.alleles
    return [((place, j), name, variant.chrom, variant.pos, allele, first) for j, allele in enumerate(others)]


def _dosages(variant: Any) -> Any:
    """(alternative alleles, people)."""
    alleles = len(variant.alleles)
    ploidy = variant.ploidy
    if variant.is_phased:
        # Each haplotype has a probability for each allele.
        shares = variant.probabilities.reshape(len(ploidy), -1, alleles)[..., 1:]
        counts = np.where(np.isnan(shares[:, 0]), np.nan, np.nansum(shares, axis=1)).T
    elif alleles == 2 and (ploidy == 2).all():
        return variant.alt_dosage[None]
    else:
        counts = expected_counts(variant.probabilities, ploidy, alleles)
    return counts * (1 + (ploidy == 1) * (variant.chrom in X_NAMES))


def _opened(path: Path) -> tuple[Any, threading.Lock]:
    found = path.stat()
    return _opened_once(path, (found.st_ino, found.st_size, found.st_mtime_ns))


@lru_cache(maxsize=64)
def _opened_once(path: Path, version: object) -> tuple[Any, threading.Lock]:
    """Finding a variant takes a pass over the file, which each process makes once."""
    bgen = library("bgen", "bgen", "bgen")
    start, header, variants, samples = np.fromfile(path, "<u4", 4).tolist()
    # The library would set memory aside for whatever the header claims.
    if not header <= start <= path.stat().st_size - _LEAST_BYTES * variants or samples > _MOST_SAMPLES:
        raise ValueError("its header claims more than it holds")
    return bgen.BgenReader(str(path), delay_parsing=True), threading.Lock()


def _people(path: Path, own: list[str] | None, count: int, request: ReadRequest, notes: list[str]) -> pd.Index:
    """From the .sample file, which keeps the two parts of an ID apart, or else the file's `own` IDs."""
    sample = request.samples or path.with_suffix(".sample")
    if not request.samples and not sample.is_file():
        return pd.RangeIndex(count) if own is None else people_index(own)
    table = fields(sample, request.encoding, range(1, 10_000), "as many as the first")
    if len(table) != count + 2:
        raise InputError(f"{sample} needs two lines of header, and then one for each of {count:,} samples.")
    first = table.iloc[2:, 0].tolist()
    second = table.iloc[2:, 1].tolist() if table.iloc[0, 1:2].tolist() == ["ID_2"] else first
    spellings = first, second, list(map("_".join, zip(first, second, strict=True)))
    if own and own not in spellings:
        if any(set(own) & set(listed) for listed in spellings):
            raise InputError(f"{sample} has the samples of {path} in another order. Remove it, or use the right one.")
        if not request.samples:
            raise InputError(
                f"{sample} begins with the ID {second[0]!r}, and {path} with {own[0]!r}. Remove the first if it is of "
                "other people. If it renames them, pass it in --sample (samples= in read_table)."
            )
        notes.append(f"The IDs in {sample} replaced those in {path.name}, such as {own[0]!r}.")
    return people_index(second, first)

"""BGEN files: each variant as the expected count of its second allele."""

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
from mscrt_plugins.tables._variants import Shared, describe, fields, genotype_frame, people_index

_LEAST_BYTES, _MOST_SAMPLES = 16, 50_000_000


def is_bgen(path: Path, start: bytes) -> bool:
    """Older files have four zeros in place of the signature."""
    return (start[16:20] == b"bgen" and b"\0" in start[:16]) or (start[16:20] == bytes(4) and path.suffix == ".bgen")


@frozen(eq=False)
class Dosages(Shared):
    """The `StoredColumns` of a file, whose `places` are their numbers in it."""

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
            for row, place in zip(values, self.places[positions].tolist(), strict=True):
                with lock:
                    row[:] = _dosage(file[place])
        return values


def read_bgen(path: Path, request: ReadRequest) -> pd.DataFrame:
    notes: list[str] = []
    with naming(path), parsing("BGEN file"):
        file, lock = _opened(path.absolute())
        with lock:
            count, own = file.header.nsamples, file.samples if file.header.has_sample_ids else None
            if not count or len(file) != file.header.nvariants:
                raise ValueError("it has no samples, or its .bgi index is of another file")
            records = [_record(file[place]) for place in range(len(file))]
        places = np.flatnonzero([len(record) == 5 for record in records])
        about = describe(*(zip(*(records[place] for place in places), strict=True) if len(places) else [()] * 5))
    if skipped := len(records) - len(places):
        notes.append(f"{skipped:,} variants of {path.name} do not have two alleles, and were left out.")
    people = pd.DataFrame(index=_people(path, own, count))
    return genotype_frame(people, Dosages(path.absolute(), count, about, places), request, notes)


def _record(variant: Any) -> tuple[Any, ...]:
    name = variant.varid if variant.rsid in ("", ".") else variant.rsid
    return name, variant.chrom, variant.pos, *variant.alleles[::-1]


def _dosage(variant: Any) -> Any:
    if not variant.is_phased:
        return variant.alt_dosage
    # Each haplotype has a probability for each allele.
    second = variant.probabilities[:, 1::2]
    return np.where(np.isnan(second[:, 0]), np.nan, np.nansum(second, axis=1))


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


def _people(path: Path, own: list[str] | None, count: int) -> pd.Index:
    """From the .sample file, which keeps the two parts of an ID apart, or else the file's `own` IDs."""
    if not (sample := path.with_suffix(".sample")).is_file():
        return pd.RangeIndex(count) if own is None else people_index(own)
    table = fields(sample, range(1, 10_000), "as many as the first")
    if len(table) != count + 2:
        raise InputError(f"{sample} needs two lines of header, and then one for each of {count:,} samples.")
    first = table.iloc[2:, 0].tolist()
    second = table.iloc[2:, 1].tolist() if table.iloc[0, 1:2].tolist() == ["ID_2"] else first
    for listed in (first, second, list(map("_".join, zip(first, second, strict=True)))):
        if own and own != listed and sorted(own) == sorted(listed):
            raise InputError(f"{sample} has the samples of {path} in another order. Remove it, or use the right one.")
    return people_index(second, first)

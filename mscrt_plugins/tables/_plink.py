"""PLINK's .bed files: each variant as its count of allele 1, with NaN where the call is missing."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import InputError
from mscrt_core.arrays import Ints
from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._matrices import check_size, library
from mscrt_plugins.tables._source import naming, parsing

PLINK = b"\x6c\x1b\x01"
_CELLS_AT_ONCE = 2**24
# The four calls in each byte, as one item. Looking them up takes a quarter of the time of bed-reader's decoding.
_CALLS = np.array([2, np.nan, 1, 0], np.float32)[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3].view(complex)[:, 0]


@frozen(eq=False)
class Variants:
    """The `StoredColumns` of a file."""

    path: Path
    people: int
    about: pd.DataFrame

    def complete(self, positions: Ints) -> bool:
        """A missing call is the bits 01."""
        packed = self._packed(positions)
        return not (packed & ~(packed >> 1) & 0x55).any()

    def read(self, positions: Ints) -> NDArray[np.float32]:
        return _CALLS.take(self._packed(positions)).view(np.float32)[:, : self.people]

    def _packed(self, positions: Ints) -> NDArray[np.uint8]:
        width = -(-self.people // 4)
        packed = np.empty((len(positions), width), np.uint8)
        breaks = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
        with naming(self.path), parsing("PLINK file"), self.path.open("rb") as file:
            for first, run in zip(positions[breaks].tolist(), np.split(packed, breaks)[1:], strict=True):
                file.seek(len(PLINK) + first * width)
                if file.readinto(run.data) != run.size:
                    raise ValueError("it has become shorter")
        return packed

    def __deepcopy__(self, memo: object) -> "Variants":
        """pandas copies a frame's attrs at every step."""
        return self


def read_plink(path: Path, request: ReadRequest) -> pd.DataFrame:
    """Unless the variants are streamed, they are sparse columns, and one that is not in use is not read."""
    with naming(path):
        open_bed = library("bed_reader", "bed-reader", "plink").open_bed
        for suffix in (suffix for suffix in (".bim", ".fam") if not path.with_suffix(suffix).is_file()):
            raise InputError(f"a PLINK file needs {path.with_suffix(suffix).name} beside it.")
        with parsing("PLINK file"), open_bed(path, num_threads=1) as bed:
            if path.stat().st_size != len(PLINK) + bed.sid_count * -(-bed.iid_count // 4):
                raise ValueError("its size does not fit the .bim and .fam files")
            variants, people = Variants(path.absolute(), bed.iid_count, _about(bed)), _people(bed)
        # A stored column is not looked through for codes, so a call that the user has declared missing is read now.
        if request.stream and all(_is_plain(request.missing_codes(name)) for name in variants.about.index.tolist()):
            people.attrs["stored"] = variants
            return people
        check_size(len(variants.about), 0)
    return pd.concat([people, _sparse_columns(variants, request).set_axis(people.index)], axis=1)


def _is_plain(codes: Any) -> bool:
    return not codes or {"0", "1", "2"}.isdisjoint(codes)


def _about(bed: Any) -> pd.DataFrame:
    """A name that repeats, as "." does, becomes chromosome:position:allele 2:allele 1."""
    about = pd.DataFrame(
        {
            "chromosome": pd.Categorical(bed.chromosome, pd.unique(bed.chromosome)),
            "position": pd.array(bed.bp_position, "Int64"),
            "level": pd.Categorical(bed.allele_1),
            "reference": pd.Categorical(bed.allele_2),
        }
    )
    names = pd.Series(bed.sid, dtype=object)
    repeated = about.loc[names.duplicated(keep=False), ["chromosome", "position", "reference", "level"]]
    names[repeated.index] = [":".join(map(str, row)) for row in repeated.itertuples(index=False)]
    return about.set_axis(pd.Index(names, dtype=object))


def _people(bed: Any) -> pd.DataFrame:
    phenotype = pd.to_numeric(pd.Series(bed.pheno), errors="coerce")
    # PLINK writes -9 for a missing phenotype, and also 0 among cases and controls.
    absent = [-9, 0] if phenotype.isin([-9, 0, 1, 2]).all() else [-9]
    people = {"sex": pd.Series(bed.sex).where(bed.sex > 0), "phenotype": phenotype.mask(phenotype.isin(absent))}
    return pd.DataFrame(people).dropna(axis=1, how="all").set_axis(bed.iid.tolist())


def _sparse_columns(variants: Variants, request: ReadRequest) -> pd.DataFrame:
    names = variants.about.index
    wanted = np.flatnonzero([request.in_use(name) for name in names.tolist()])
    columns = dict.fromkeys(range(len(names)), pd.arrays.SparseArray(np.full(variants.people, np.nan)))
    stored, step = 0, max(1, _CELLS_AT_ONCE // variants.people)
    for part in (wanted[start : start + step] for start in range(0, len(wanted), step)):
        calls = variants.read(part)
        with naming(variants.path):
            check_size(0, stored := stored + int(np.count_nonzero(calls)))
        columns |= {j: pd.arrays.SparseArray(own, fill_value=0.0) for j, own in zip(part.tolist(), calls, strict=True)}
    return pd.DataFrame(columns, copy=False).set_axis(names, axis=1)

"""PLINK's .bed files: each variant as its count of allele 1, with NaN where the call is missing."""

from pathlib import Path

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import InputError
from mscrt_core.arrays import Ints
from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._numbers import MISSING
from mscrt_plugins.tables._source import naming, parsing
from mscrt_plugins.tables._traits import without_codes
from mscrt_plugins.tables._variants import Shared, describe, fields, genotype_frame, people_index

PLINK = b"\x6c\x1b\x01"
_HAPLOID = ("Y", "chrY", "M", "MT", "chrM", "chrMT")
# The four calls in each byte, as one item. Looking them up takes a quarter of the time of bed-reader's decoding.
_CALLS = np.array([2, np.nan, 1, 0], np.float32)[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3].view(complex)[:, 0]


@frozen(eq=False)
class Variants(Shared):
    """The `StoredColumns` of a file."""

    path: Path
    people: int
    about: pd.DataFrame

    def complete(self, positions: Ints) -> bool:
        """A missing call is the bits 01."""
        packed = self._packed(positions)
        return not (packed & ~(packed >> 1) & 0x55).any()

    def read(self, positions: Ints) -> NDArray[np.float32]:
        calls = _CALLS.take(self._packed(positions)).view(np.float32)[:, : self.people]
        # The file holds a haploid call as two alleles, which only chromosome X keeps.
        calls[self.about["chromosome"].array[positions].isin(_HAPLOID)] /= 2
        return calls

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


def read_plink(path: Path, request: ReadRequest) -> pd.DataFrame:
    for beside in (each for each in plink_lists(path) if not each.is_file()):
        raise InputError(f"{path}: a PLINK file needs {beside.name} beside it.")
    bim, fam = plink_lists(path)
    notes: list[str] = []
    about = _about(bim, request)
    people = _people(fam, request, notes)
    with naming(path):
        if path.stat().st_size != len(PLINK) + len(about) * -(-len(people) // 4):
            raise InputError(
                f"its size does not fit the {len(about):,} variants of {bim.name} and the {len(people):,} people of "
                f"{fam.name}. They have no header, and must be those that were saved with it."
            )
    return genotype_frame(people, Variants(path.absolute(), len(people), about), request, notes)


def plink_lists(path: Path) -> list[Path]:
    return [path.with_suffix(suffix) for suffix in (".bim", ".fam")]


def _about(path: Path, request: ReadRequest) -> pd.DataFrame:
    table = fields(
        path, request.encoding, (5, 6), "a chromosome, a name, a genetic distance, a position and two alleles"
    )
    chromosomes, names, *_, positions, first, second = (table[j] for j in table)
    numbers = pd.to_numeric(positions, errors="coerce")
    if numbers.dtype.kind == "f":
        # 1.000 may be a thousand.
        numbers = numbers.mask(positions.str.fullmatch(r"\d+\.\d{3}"))
    if (wrong := positions[~((numbers % 1 == 0) & (numbers.abs() < 2**53))]).size:
        raise InputError(
            f"{path}: variant {wrong.index[0] + 1} has the position {wrong.iloc[0]!r}. Write a whole number."
        )
    return describe(names, chromosomes, numbers, first, second, named=request.named)


def _people(path: Path, request: ReadRequest, notes: list[str]) -> pd.DataFrame:
    table = fields(
        path, request.encoding, (6,), "a family's ID, an individual's, those of the parents, a sex and a phenotype"
    )
    # As in PLINK, any other word is an unknown sex.
    sex = table[4].str.upper().map({"1": 1.0, "M": 1.0, "2": 2.0, "F": 2.0})
    phenotype = pd.to_numeric(table[5], errors="coerce").astype(float)
    if (
        words := table[5][phenotype.isna() & ~table[5].isin([*MISSING, "NONE", *request.missing_codes("phenotype")])]
    ).size and request.in_use("phenotype"):
        raise InputError(
            f"{path}: person {words.index[0] + 1} has the phenotype {words.iloc[0]!r}. Write a number, or NA."
        )
    # PLINK writes 0 or -9 for each person where there is no phenotype.
    people = pd.DataFrame({"sex": sex, "phenotype": np.nan if phenotype.isin([0, -9]).all() else phenotype})
    people = without_codes(people, Path(), request, notes)
    return people.dropna(axis=1, how="all").set_axis(people_index(table[1].tolist(), table[0].tolist()))

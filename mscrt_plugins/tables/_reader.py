"""The reader that the core is offered."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from attrs import frozen

from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._bgen import is_bgen, read_bgen
from mscrt_plugins.tables._format import Format
from mscrt_plugins.tables._hdf5 import HDF5, read_hdf5
from mscrt_plugins.tables._keys import match_rows
from mscrt_plugins.tables._matrices import name_files
from mscrt_plugins.tables._packages import catalogues
from mscrt_plugins.tables._pairs import read_graph, read_groups
from mscrt_plugins.tables._plink import PLINK, plink_lists, read_plink
from mscrt_plugins.tables._relationships import id_file, is_relationships, read_relationships
from mscrt_plugins.tables._source import naming
from mscrt_plugins.tables._table import read_table
from mscrt_plugins.tables._vcf import is_vcf, read_vcf
from mscrt_plugins.tables._writing import WRITERS, can_write, write_csv


@frozen
class Tables:
    """Text, JSON Lines, workbooks, Parquet, Feather, Matrix Market, and the files of Stata, SPSS, SAS and R."""

    def recognizes(self, path: Path, start: bytes) -> bool:
        """Text has no signature, and for a foreign format `read` says how to convert it."""
        return bool(start) or can_write(path) or path.is_fifo()

    def read(self, path: Path, request: ReadRequest) -> pd.DataFrame:
        return read_table(path, request)

    match_rows = staticmethod(match_rows)

    def read_graph(self, path: Path, request: ReadRequest) -> pd.DataFrame:
        return read_graph(path, Format.of(request))

    def read_groups(self, path: Path, request: ReadRequest) -> Mapping[str, list[str]]:
        return read_groups(path, Format.of(request))

    def write(self, frame: pd.DataFrame, path: Path) -> None:
        WRITERS.get(path.suffix.lower(), write_csv)(frame, path)

    def companions(self, path: Path) -> list[Path]:
        """A file's name need not tell its format, so those that lie beside any file are kept safe."""
        beside = [*name_files(path), *catalogues(path)] if path.name else []
        return [each for each in beside if ".mtx" in path.name or each.is_file()]


@frozen
class Matrices:
    """AnnData and 10x HDF5; PLINK, VCF and BGEN; and the relationship matrices of PLINK and GCTA."""

    def recognizes(self, path: Path, start: bytes) -> bool:
        return bool(start) and (
            start.startswith((HDF5, PLINK)) or is_vcf(start) or is_bgen(path, start) or is_relationships(path, start)
        )

    def read(self, path: Path, request: ReadRequest) -> pd.DataFrame:
        with naming(path), path.open("rb") as file:
            start = file.read(1024)
        if start.startswith((HDF5, PLINK)):
            return (read_plink if start.startswith(PLINK) else read_hdf5)(path, request)
        if is_relationships(path, start):
            return read_relationships(path, Format.of(request).encoding)
        return (read_vcf if is_vcf(start) else read_bgen)(path, request)

    def companions(self, path: Path) -> list[Path]:
        if not path.name:
            return []
        indexes = [path.with_name(path.name + suffix) for suffix in (".bgi", ".tbi", ".csi")]
        return [*plink_lists(path), path.with_suffix(".sample"), *indexes, *filter(None, [id_file(path)])]

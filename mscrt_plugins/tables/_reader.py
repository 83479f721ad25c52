"""The reader that the core is offered."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from attrs import frozen

from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._format import Format
from mscrt_plugins.tables._matrices import HDF5, read_anndata
from mscrt_plugins.tables._pairs import read_graph, read_groups
from mscrt_plugins.tables._plink import PLINK, read_plink
from mscrt_plugins.tables._table import read_table
from mscrt_plugins.tables._writing import write_csv


@frozen
class Tables:
    """Text, workbooks, Parquet, and the files of Stata, SPSS, SAS and R, also compressed; writes CSV."""

    def recognizes(self, path: Path, start: bytes) -> bool:
        """Text has no signature, and for a foreign format `read` says how to convert it."""
        return True

    def read(self, path: Path, request: ReadRequest) -> pd.DataFrame:
        return read_table(
            path,
            _format(request),
            in_use=request.in_use,
            categorical=request.categorical,
            expected=request.expected,
            missing_codes=request.missing_codes,
        )

    def read_graph(self, path: Path, request: ReadRequest) -> pd.DataFrame:
        return read_graph(path, _format(request))

    def read_groups(self, path: Path, request: ReadRequest) -> Mapping[str, list[str]]:
        return read_groups(path, _format(request))

    def write(self, frame: pd.DataFrame, path: Path) -> None:
        write_csv(frame, path)


@frozen
class Matrices:
    """AnnData (.h5ad) and PLINK (.bed), kept sparse."""

    def recognizes(self, path: Path, start: bytes) -> bool:
        return start.startswith((HDF5, PLINK))

    def read(self, path: Path, request: ReadRequest) -> pd.DataFrame:
        with path.open("rb") as file:
            read = read_plink if file.read(len(PLINK)) == PLINK else read_anndata
        return read(path, request)

    def companions(self, path: Path) -> list[Path]:
        return [path.with_suffix(suffix) for suffix in (".bim", ".fam")] if path.suffix == ".bed" else []


def _format(request: ReadRequest) -> Format:
    return Format(request.encoding, request.delimiter, request.decimal, request.sheet)

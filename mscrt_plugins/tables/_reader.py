"""The reader that the core is offered."""

from pathlib import Path

import pandas as pd
from attrs import frozen

from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._format import Format
from mscrt_plugins.tables._pairs import read_graph, read_groups
from mscrt_plugins.tables._table import read_table
from mscrt_plugins.tables._writing import write_csv


@frozen
class Tables:
    """Delimited text, xlsx and Parquet, told apart by their content; writes CSV."""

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

    def read_groups(self, path: Path, request: ReadRequest) -> dict[str, list[str]]:
        return read_groups(path, _format(request))

    def write(self, frame: pd.DataFrame, path: Path) -> None:
        write_csv(frame, path)


def _format(request: ReadRequest) -> Format:
    return Format(request.encoding, request.delimiter, request.decimal, request.sheet)

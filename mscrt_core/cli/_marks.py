"""The mark of the rows that a graph was learned from, which an edge list has no room for, in a file beside it."""

import json
from pathlib import Path

import pandas as pd

from mscrt_core._contract.errors import InputError
from mscrt_core._data.provenance import MARK
from mscrt_core._registry.saving import replacing
from mscrt_core.cli._reading import note


def save_mark(table: pd.DataFrame, path: Path) -> None:
    if MARK in table.attrs and path.is_file() and not str(path).startswith(("/dev/", "/proc/")):
        with replacing(_beside(path)) as draft:
            draft.write_text(json.dumps(table.attrs[MARK]))
        note(f"{_beside(path)} holds hashes of the rows, so that a test on the same rows can warn.")


def with_mark(edges: pd.DataFrame, path: Path) -> pd.DataFrame:
    if not (file := _beside(path)).is_file():
        return edges
    try:
        mark = json.loads(file.read_bytes())
        if len(bytes.fromhex(mark["rows"])) % 8 or not mark["columns"]:
            raise ValueError
        columns = list(map(str, mark["columns"]))
        edges.attrs[MARK] = {"columns": columns, "rows": mark["rows"], "chance": float(mark["chance"])}
    except (OSError, ValueError, TypeError, KeyError):
        raise InputError(f"{file}, which says what rows the graph was learned from, is damaged. Delete it.") from None
    return edges


def _beside(path: Path) -> Path:
    return Path(f"{path}.rows.json")

"""The relationship matrices of PLINK and GCTA, as square frames with the IDs on both sides."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from mscrt_core import InputError
from mscrt_core.arrays import Floats
from mscrt_plugins.tables._source import check_cells, encoding_of, opened, read_lines
from mscrt_plugins.tables._variants import fields, people_index

_NAME = re.compile(r"(.*\.(rel|king|grm))(\.bin|\.sp)?(\.gz|\.zst)?")


def id_file(path: Path) -> Path | None:
    """Where the IDs are, if the name is that of a relationship matrix. These formats have no signature."""
    found = _NAME.fullmatch(path.name)
    return path.with_name(f"{found[1]}.id") if found else None


def is_relationships(path: Path, start: bytes) -> bool:
    """A table with a header may have such a name too."""
    beside = id_file(path)
    return beside is not None and (beside.is_file() or ".bin" in path.suffixes or bool(re.match(rb"[-\d.]+\s", start)))


def read_relationships(path: Path, encoding: str | None) -> pd.DataFrame:
    """KING's kinship coefficients are doubled, which puts them on the scale of the others."""
    found = _NAME.fullmatch(path.name)
    beside = id_file(path)
    if not (found and beside and beside.is_file()):
        raise InputError(f"{path}: a relationship matrix needs its IDs beside it, in {beside}.")
    ids = _ids(beside, encoding)
    _, kind, form, _ = found.groups()
    with opened(path, unpack=form != ".bin" or bool(found[4])) as (stream, _):
        check_cells(len(ids) ** 2)
        if form == ".bin":
            matrix = _square(_binary(stream.read(), len(ids), kind), len(ids), kind)
        elif kind == "grm":
            matrix = _from_pairs(stream, len(ids), sparse=form == ".sp")
        else:
            matrix = _square(np.concatenate([np.empty(0), *_numbers(stream)]), len(ids), kind)
    return pd.DataFrame(2 * matrix if kind == "king" else matrix, ids, ids.rename(None), copy=False)


def _ids(path: Path, encoding: str | None) -> pd.Index:
    table = fields(path, encoding, (1, 2, 3), "an individual's ID, after its family's if there is one")
    header = table.iloc[0].tolist()
    at = min(1, len(header) - 1)
    if header[0] in ("#FID", "#IID"):
        table, at = table[1:], int(header[0] == "#FID")
    return people_index(table[at].tolist(), table[0].tolist() if at else None)


def _numbers(stream: BinaryIO) -> list[Floats]:
    rows = []
    for number, line in enumerate(read_lines(stream, encoding_of(stream, None, [])), 1):
        try:
            rows.append(np.array(line.split(), dtype=float))
        except ValueError as error:
            raise InputError(f"line {number} must hold numbers alone ({error}).") from None
    return rows


def _sizes(count: int, kind: str) -> tuple[int, int]:
    """The numbers in a triangle, and in the square. KING's triangle has no diagonal."""
    return count * (count - 1 if kind == "king" else count + 1) // 2, count**2


def _binary(content: bytes, count: int, kind: str) -> Floats:
    for dtype in ("<f4",) if kind == "grm" else ("<f4", "<f8"):
        if len(content) / np.dtype(dtype).itemsize in _sizes(count, kind):
            return np.frombuffer(content, dtype).astype(float)
    raise InputError(f"its {len(content):,} bytes are no matrix of the {count:,} IDs beside it. Save both again.")


def _square(numbers: Floats, count: int, kind: str) -> Floats:
    """From the lower triangle row by row, or from the square, whose upper triangle may be left at 0."""
    triangle, square = _sizes(count, kind)
    if len(numbers) == square:
        matrix = numbers.reshape(count, count)
        if np.triu(matrix, 1).any():
            return matrix
    elif len(numbers) == triangle:
        matrix = np.eye(count) / 2
        matrix[np.tri(count, k=-(kind == "king"), dtype=bool)] = numbers
    else:
        raise InputError(f"its {len(numbers):,} numbers are no matrix of the {count:,} IDs beside it. Save both again.")
    return matrix + np.tril(matrix, -1).T


def _from_pairs(stream: BinaryIO, count: int, *, sparse: bool) -> Floats:
    """GCTA's lines: two places, counted from 1 or in a sparse file from 0, and last their relationship."""
    try:
        table = np.loadtxt(read_lines(stream, encoding_of(stream, None, [])), ndmin=2)
    except ValueError as error:
        raise InputError(f"it must hold three or four numbers on each line ({str(error).partition(';')[0]}).") from None
    places = table[:, :2] - (not sparse)
    if table.shape[1] not in (3, 4) or not np.isin(places, np.arange(count)).all():
        raise InputError(f"its lines are not pairs of the {count:,} IDs beside it. Save both again.")
    first, second = places.astype(np.intp).T
    matrix = np.zeros((count, count))
    listed = np.zeros((count, count), dtype=bool)
    matrix[first, second] = matrix[second, first] = table[:, -1]
    listed[first, second] = listed[second, first] = True
    if not (listed.diagonal() if sparse else listed).all():
        raise InputError(f"it lacks some pairs of the {count:,} IDs beside it, so it may have been cut short.")
    return matrix

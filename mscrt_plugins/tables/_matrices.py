"""Matrix Market files, and how any matrix of counts becomes a frame of sparse columns with distinct names."""

from collections.abc import Callable, Collection, Iterator, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from mscrt_core import InputError
from mscrt_plugins.tables._format import Format
from mscrt_plugins.tables._quoting import listing
from mscrt_plugins.tables._rows import is_blank, tidy
from mscrt_plugins.tables._source import MAX_CELLS, encoding_of, opened, parsing, read_lines

SYMBOLS = "symbols"
# Each column is an object of about a kilobyte, and each cell that is not 0 takes 8 to 12 bytes.
MAX_COLUMNS = 2_000_000
MAX_STORED = 1_000_000_000
_FEATURES = ("features", "genes")
_BARCODES = ("barcodes",)


def read_matrix_market(
    path: Path, stream: BinaryIO, format: Format, named: Callable[[str], bool], notes: list[str]
) -> pd.DataFrame:
    """With the name files of Cell Ranger beside it, the rows are features and the columns cells."""
    from scipy.io import mminfo, mmread

    content = stream.read()
    sheet = format.sheet
    with parsing("Matrix Market file"):
        rows, columns, stored, *_ = mminfo(BytesIO(content))
        if stored > len(content) or max(rows, columns) > MAX_CELLS:
            raise ValueError("its header claims more than it holds")
        features, cells = (_lines_beside(path, kinds, format.encoding) for kinds in (_FEATURES, _BARCODES))
        if features is not None and len(features) not in (rows, columns):
            raise InputError(f"it has {rows:,} rows and {columns:,} columns, but {len(features):,} features beside it.")
        transposed = features is not None and len(features) == rows
        check_size(rows if transposed else columns, stored)
        matrix = mmread(BytesIO(content))
    if matrix.dtype.kind == "c":
        raise InputError("the matrix holds complex numbers. Save real ones.")
    matrix = matrix.T if transposed else matrix
    if features is None:
        notes.append(f"{path.name} has no features.tsv beside it, so its rows are samples and its columns V1, V2, ...")
        names = pd.Index([f"V{j + 1}" for j in range(columns)])
    else:
        names = feature_names([line[0] for line in features], [line[:2][-1] for line in features], sheet, named, notes)
    frame = sparse_frame(matrix, names)
    if cells is not None and len(cells) != len(frame):
        raise InputError(f"it has {len(frame):,} samples, but {len(cells):,} barcodes beside it.")
    return frame if cells is None else frame.set_axis([line[0] for line in cells])


def sparse_frame(matrix: Any, names: pd.Index) -> pd.DataFrame:
    if not hasattr(matrix, "tocsc"):
        return pd.DataFrame(matrix, columns=names)
    # scipy's conversions trust the indices, and a wrong one would end the process.
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    # As floats, so that NaN can mark a missing code. Integers that single precision holds need no more.
    small = matrix.dtype == np.float32 or (matrix.dtype.kind != "f" and np.abs(matrix.data).max(initial=0) < 2**24)
    matrix = matrix.tocsc().astype(np.float32 if small else float, copy=False)
    # pandas' own conversion of a whole matrix takes its zeros for missing values.
    columns = {j: pd.arrays.SparseArray.from_spmatrix(matrix[:, j : j + 1]) for j in range(matrix.shape[1])}
    return pd.DataFrame(columns, pd.RangeIndex(matrix.shape[0]), copy=False).set_axis(names, axis=1)


def feature_names(
    ids: Sequence[str], symbols: Sequence[str], sheet: str | None, named: Callable[[str], bool], notes: list[str]
) -> pd.Index:
    """A feature goes by its ID, unless the user has named its symbol or asked for all symbols."""
    names = [
        symbol if symbol and (sheet == SYMBOLS or (named(symbol) and not named(own))) else own
        for own, symbol in zip(ids, symbols, strict=True)
    ]
    return distinct(names, ids, notes)


def distinct(names: Any, ids: Any, notes: list[str], taken: Collection[str] = ()) -> pd.Index:
    """A name that repeats or is `taken` gets its ID or a number, so that it cannot stand for one of them by chance."""
    given = pd.Series(np.asarray(names, dtype=object), dtype=object)
    repeated = given.duplicated(keep=False) | given.isin(list(taken))
    ids = given if ids is None else pd.Series(np.asarray(ids).astype(str), dtype=object)
    index = numbered(given.mask(repeated & (ids != given), given + ":" + ids), taken)
    if repeated.any():
        notes.append(f"Features that share a name were told apart: {listing(index[repeated.to_numpy()])}.")
    return index


def numbered(names: pd.Series, taken: Collection[str] = ()) -> pd.Index:
    repeated = names[names.duplicated(keep=False) | names.isin(list(taken))]
    names = names.copy()
    names[repeated.index] = [
        f"{name}#{k + 1}" for name, k in zip(repeated, repeated.groupby(repeated).cumcount(), strict=True)
    ]
    return pd.Index(names, dtype=object)


def name_files(path: Path, kinds: Sequence[str] = (*_FEATURES, *_BARCODES)) -> Iterator[Path]:
    prefixes = path.name.partition(".mtx")[0].removesuffix("matrix"), ""
    return (path.with_name(f"{each}{kind}.tsv{end}") for each in prefixes for kind in kinds for end in ("", ".gz"))


def _lines_beside(path: Path, kinds: Sequence[str], encoding: str | None) -> list[list[str]] | None:
    for beside in filter(Path.is_file, name_files(path, kinds)):
        with opened(beside) as (stream, _):
            lines = read_lines(stream, encoding_of(stream, encoding, []))
            return [list(map(tidy, line.split("\t"))) for line in lines if not is_blank(line)]
    return None


def check_size(columns: int, stored: int) -> None:
    if columns > MAX_COLUMNS or stored > MAX_STORED:
        raise InputError(
            f"the matrix has over {MAX_COLUMNS:,} columns or {MAX_STORED:,} cells that are not 0, the limit. Split it."
        )

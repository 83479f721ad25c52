"""The files of screens, as frames of sparse columns: AnnData and Matrix Market.

The frame's index holds the names of the rows, where the file has any.
"""

from collections.abc import Sequence
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from mscrt_core import InputError
from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._source import MAX_CELLS, check_cells, naming, opened, parsing

HDF5 = b"\x89HDF\r\n"
# Each column is an object of about a kilobyte, and each cell that is not 0 takes 8 to 12 bytes.
MAX_COLUMNS, MAX_STORED = 2_000_000, 1_000_000_000


def read_anndata(path: Path, request: ReadRequest) -> pd.DataFrame:
    """The columns of `obs`, and then those of X, or of the layer that `request.sheet` names."""
    with naming(path):
        read, h5py = library("anndata.io", "anndata", "h5ad").read_elem, library("h5py", "anndata", "h5ad")
        with parsing("AnnData file"), h5py.File(path, "r") as file:
            if "obs" not in file or "var" not in file:
                raise InputError("the file is HDF5, but not AnnData. Convert it, as with scanpy.read_10x_h5.")
            layers = ["X"] * ("X" in file) + [f"layers/{name}" for name in file.get("layers", ())]
            layer = "X" if request.sheet in (None, "X") else f"layers/{request.sheet}"
            if layer not in layers:
                raise InputError(
                    f"it has no matrix {layer}. --sheet takes one of: {', '.join(layers).replace('layers/', '')}."
                )
            stored = file[layer]
            check_size(
                file["var"][file["var"].attrs["_index"]].size, stored.get("data").size if hasattr(stored, "get") else 0
            )
            check_cells(getattr(stored, "size", 0))
            obs, names = read(file["obs"]), read(file["var"]).index.astype(str)
            frame = pd.concat([obs.reset_index(drop=True), _frame(read(stored), names)], axis=1).set_axis(obs.index)
    others = ", ".join(name.removeprefix("layers/") for name in layers if name != layer)
    frame.attrs["notes"] = [f"The matrix {layer} was read; --sheet picks another of {others}."] * bool(
        others and not request.sheet
    )
    return frame


def read_matrix_market(path: Path, stream: BinaryIO, notes: list[str]) -> pd.DataFrame:
    """With the name files of Cell Ranger beside it, the rows are features and the columns cells."""
    from scipy.io import mminfo, mmread

    content = stream.read()
    with parsing("Matrix Market file"):
        rows, columns, stored, *_ = mminfo(BytesIO(content))
        if stored > len(content) or max(rows, columns) > MAX_CELLS:
            raise ValueError("its header claims more than it holds")
        features, cells = (_names_beside(path, *each) for each in (("features", "genes"), ("barcodes",)))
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
    frame = _frame(matrix, [f"V{j + 1}" for j in range(columns)] if features is None else features)
    if cells is not None and len(cells) != len(frame):
        raise InputError(f"it has {len(frame):,} samples, but {len(cells):,} barcodes beside it.")
    return frame if cells is None else frame.set_axis(cells)


def _frame(matrix: Any, names: Sequence[str]) -> pd.DataFrame:
    if not hasattr(matrix, "tocsc"):
        return pd.DataFrame(matrix, columns=names)
    # As floats, so that NaN can mark a missing code. Integers that single precision holds need no more.
    small = matrix.dtype == np.float32 or (matrix.dtype.kind != "f" and np.abs(matrix.data).max(initial=0) < 2**24)
    matrix = matrix.tocsc().astype(np.float32 if small else float, copy=False)
    matrix.check_format()
    # pandas' own conversion of a whole matrix takes its zeros for missing values.
    columns = {j: pd.arrays.SparseArray.from_spmatrix(matrix[:, j : j + 1]) for j in range(matrix.shape[1])}
    return pd.DataFrame(columns, pd.RangeIndex(matrix.shape[0]), copy=False).set_axis(names, axis=1)


def _names_beside(path: Path, *kinds: str) -> list[str] | None:
    prefixes = path.name.partition(".mtx")[0].removesuffix("matrix"), ""
    for name in (f"{prefix}{kind}.tsv{end}" for prefix in prefixes for kind in kinds for end in ("", ".gz")):
        if path.with_name(name).is_file():
            with opened(path.with_name(name)) as (stream, _):
                return [line.partition("\t")[0] for line in stream.read().decode("utf-8-sig").splitlines() if line]
    return None


def check_size(columns: int, stored: int) -> None:
    if columns > MAX_COLUMNS or stored > MAX_STORED:
        raise InputError(
            f"the matrix has over {MAX_COLUMNS:,} columns or {MAX_STORED:,} cells that are not 0, the limit. Split it."
        )


def library(module: str, package: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'reading it needs {package}. Install it with `pip install {package}`, or `pip install ".[{extra}]"` '
            "in a clone of mscrt."
        ) from None

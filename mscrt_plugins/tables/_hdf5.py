"""AnnData's and Cell Ranger's HDF5 files, as frames of sparse columns under the names of their cells."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from mscrt_core import InputError
from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables._format import chosen_part
from mscrt_plugins.tables._matrices import SYMBOLS, check_size, distinct, feature_names, sparse_frame
from mscrt_plugins.tables._source import check_cells, library, naming, parsing

HDF5 = b"\x89HDF\r\n"


def read_hdf5(path: Path, request: ReadRequest) -> pd.DataFrame:
    notes: list[str] = []
    with naming(path):
        h5py = library("h5py", "h5py", "h5ad" if path.suffix == ".h5ad" else "h5")
        with parsing("HDF5 file"), h5py.File(path, "r") as file:
            frame = (_anndata if "obs" in file and "var" in file else _cell_ranger)(file, request, notes)
    frame.attrs["notes"] = notes
    return frame


def _anndata(file: Any, request: ReadRequest, notes: list[str]) -> pd.DataFrame:
    """The columns of `obs`, and then those of X, or of the layer or the `raw` that `request.sheet` names."""
    if not hasattr(file["obs"], "keys"):
        return _before_groups(file.filename, request, notes)
    read = library("anndata.io", "anndata", "h5ad").read_elem
    places = {"X": "X"} | {name: f"layers/{name}" for name in file.get("layers", ())}
    places[".raw" if "raw" in places else "raw"] = "raw/X"
    places = {name: place for name, place in places.items() if place in file and _size(file[place]) is not None}
    if not places:
        raise InputError("the AnnData file has no matrix.")
    place = places[chosen_part(list(places), request.sheet, "matrices", notes)]
    stored = file[place]
    shape = stored.attrs["shape"] if hasattr(stored, "keys") else stored.shape
    check_size(shape[1], _size(stored) or 0)
    check_cells(max(shape[0], getattr(stored, "size", 0)))
    obs = read(file["obs"])
    var = read(file["raw/var" if place == "raw/X" else "var"])
    return _beside(obs, var, read(stored), notes)


def _before_groups(path: str, request: ReadRequest, notes: list[str]) -> pd.DataFrame:
    """Before version 0.7, `obs` was one array. anndata reads such a file only as a whole."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cells = library("anndata", "anndata", "h5ad").read_h5ad(path)
    parts = {"X": (cells.var, cells.X)} | {name: (cells.var, each) for name, each in cells.layers.items() if name}
    parts |= {"raw": (cells.raw.var, cells.raw.X)} if cells.raw else {}
    return _beside(cells.obs, *parts[chosen_part(list(parts), request.sheet, "matrices", notes)], notes)


def _beside(obs: pd.DataFrame, var: pd.DataFrame, matrix: Any, notes: list[str]) -> pd.DataFrame:
    names = distinct(var.index.astype(str), var.get("gene_ids"), notes, taken=obs.columns)
    frame = pd.concat([obs.reset_index(drop=True), sparse_frame(matrix, names)], axis=1)
    return frame.set_axis(obs.index.astype(object))


def _size(matrix: Any) -> int | None:
    """The cells that are stored. None for the mark that stands where there is no matrix."""
    return (matrix["data"] if hasattr(matrix, "keys") else matrix).size


def _cell_ranger(file: Any, request: ReadRequest, notes: list[str]) -> pd.DataFrame:
    """From version 3 there is one group, `matrix`. Before, there was one for each genome."""
    from scipy.sparse import csr_matrix

    groups = [name for name, group in file.items() if hasattr(group, "keys") and {"barcodes", "indptr"} <= group.keys()]
    if not groups:
        raise InputError("the file is HDF5, but neither AnnData nor a matrix of Cell Ranger. Save it as .h5ad.")
    group = file[chosen_part(groups, None if request.sheet == SYMBOLS else request.sheet, "genomes", notes)]
    features, cells = map(int, group["shape"][:2])
    parts = [group[name] for name in ("data", "indices", "indptr")]
    named = ("features/id", "features/name") if "features" in group else ("genes", "gene_names")
    labels = [group[name] for name in (*named, "barcodes")]
    check_size(features, max(each.size for each in parts))
    check_cells(cells)
    if [each.size for each in labels] != [features, features, cells]:
        raise ValueError("its names do not fit its matrix")
    ids, symbols, barcodes = (each.asstr("utf-8")[:].tolist() for each in labels)
    matrix = csr_matrix(tuple(each[:] for each in parts), shape=(cells, features))
    return sparse_frame(matrix, feature_names(ids, symbols, request.sheet, request.named, notes)).set_axis(barcodes)

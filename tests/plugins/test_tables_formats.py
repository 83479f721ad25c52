"""Files that each format's own library wrote give the result of the clean file."""

import gzip
import re
import sys
import zipfile

import bed_reader
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata
import xlwt
from scipy import io, sparse

import mscrt_core as mscrt
from tests.support import ROOT

RNG = np.random.default_rng(0)
LABELS = {1: "north", 2: "south", 7: "west"}
CODED = pd.DataFrame({"y": RNG.normal(size=60).round(3), "age": RNG.integers(20, 80, 60) * 1.0})
CODED["region"] = RNG.choice(list(LABELS), 60)
CLEAN = CODED.assign(region=CODED["region"].map(LABELS), age=CODED["age"].mask(CODED.index < 3))
COUNTS = sparse.csr_matrix(RNG.poisson(0.3, (40, 5)))
GENES, CELLS = [f"gene{j}" for j in range(5)], [f"cell{i}" for i in range(40)]


def spss(path, **options):
    codes = {"variable_value_labels": {"region": LABELS, "age": {-9: "refused"}}, "missing_ranges": {"age": [-9]}}
    pyreadstat.write_sav(CODED.assign(age=CLEAN["age"].fillna(-9)), str(path), **codes, **options)


def stata(path, version):
    CODED.assign(age=CLEAN["age"]).to_stata(path, write_index=False, value_labels={"region": LABELS}, version=version)


def old_excel(path):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for i, row in enumerate([list(CLEAN), *CLEAN.to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, None if pd.isna(cell) else cell)
    book.save(str(path))


def strict_excel(path):
    CLEAN.to_excel(usual := path.with_name("usual.xlsx"), index=False)
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(path, "w") as archive:
        for name in source.namelist():
            spaces = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/(main|relationships)"
            archive.writestr(name, re.sub(spaces, rb"purl.oclc.org/ooxml/\1/\2", source.read(name)))


FACTOR = CLEAN.astype({"region": "category"}).set_axis(pd.Index(list(CLEAN), dtype=object), axis=1)
FACTOR["region"] = FACTOR["region"].cat.set_categories(pd.Index(list(LABELS.values()), dtype=object))
WRITERS = {
    "sav": spss,
    "zsav": lambda path: spss(path, compress=True),
    "dta 114": lambda path: stata(path, 114),
    "dta 118": lambda path: stata(path, 118),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path)),
    "por": lambda path: pyreadstat.write_por(CLEAN, str(path)),
    "feather": CLEAN.to_feather,
    "arrow stream": lambda path: path.write_bytes(pl.from_pandas(CLEAN).write_ipc_stream(None).getvalue()),
    "json lines": lambda path: CLEAN.to_json(path, orient="records", lines=True),
    "zstd": lambda path: path.write_bytes(pa.compress(CLEAN.to_csv(index=False).encode(), "zstd", asbytes=True)),
    "rds": lambda path: rdata.write_rds(path, FACTOR),
    "rds as text": lambda path: rdata.write_rds(path, FACTOR, file_format="ascii", compression=None),
    "rda": lambda path: rdata.write_rda(path, {"level": 0.5, "study": FACTOR}, compression="xz"),
    "xls": old_excel,
    "strict xlsx": strict_excel,
    # `CLEAN.to_excel` wrote this with odfpy, which has a copyleft licence and so is no dependency.
    "ods": lambda path: path.write_bytes((ROOT / "tests/plugins/study.ods").read_bytes()),
}


def pvalues(frame):
    return mscrt.crt(frame, "y", "age", missing="drop", statistic="lm-ssr", copies=19, rng=0).null_distribution


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_gives_the_clean_result(tmp_path, name):
    WRITERS[name](path := tmp_path / "data")
    # A portable file has its names in capitals.
    frame = mscrt.read_table(path).rename(columns=str.lower if name == "por" else str)
    pd.testing.assert_frame_equal(
        frame.astype({"region": object}), CLEAN.astype({"region": object}), check_column_type=False
    )
    np.testing.assert_allclose(pvalues(frame), pvalues(CLEAN))


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / "data")
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(mscrt.InputError, match="data: "):
        mscrt.read_table(path)


def test_labels_on_some_values_leave_numbers_and_equal_labels_stay_apart(tmp_path):
    labels = {"region": {1: "inland", 2: "inland", 7: "coast"}, "age": {int(CODED["age"][0]): "unsure"}}
    pyreadstat.write_sav(CODED, str(tmp_path / "data"), variable_value_labels=labels)
    frame = mscrt.read_table(tmp_path / "data")
    assert (frame["age"].tolist(), frame["region"].nunique()) == (CODED["age"].tolist(), 3)
    assert "Only some values of 'age' have labels" in frame.attrs["notes"][0]


def test_the_data_frame_of_an_r_file_can_be_chosen(tmp_path):
    rdata.write_rda(path := tmp_path / "data", {"first": FACTOR[:5], "second": FACTOR})
    assert "the first was read" in mscrt.read_table(path).attrs["notes"][0]
    assert len(mscrt.read_table(path, sheet="second")) == 60


def assert_sparse_counts(frame):
    assert all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in frame[GENES].dtypes)
    np.testing.assert_array_equal(frame[GENES].to_numpy(), COUNTS.toarray())
    assert frame.index.tolist() == CELLS


def test_anndata_stays_sparse(tmp_path):
    anndata = pytest.importorskip("anndata", reason='needs the extra "h5ad"')
    with pd.option_context("future.infer_string", False):
        obs = pd.DataFrame({"batch": pd.Categorical(np.arange(40) % 2)}, CELLS)
        saved = anndata.AnnData(COUNTS.log1p(), obs, pd.DataFrame(index=GENES), layers={"counts": COUNTS})
        saved.write_h5ad(path := tmp_path / "cells.h5ad")
    assert_sparse_counts(frame := mscrt.read_table(path, sheet="counts"))
    assert frame["batch"].dtype == "category"
    assert "'X', 'counts', the first was read" in mscrt.read_table(path).attrs["notes"][0]


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"\x89HDF\r\n", "h5py", "h5"),
        (b"##fileformat=VCF", "cyvcf2.cyvcf2", "vcf"),
        (bytes(16) + b"bgen", "bgen", "bgen"),
    ],
)
def test_a_missing_extra_gives_its_install_line(tmp_path, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "data").write_bytes(start)
    with pytest.raises(mscrt.InputError, match=rf'pip install "\.\[{extra}\]"'):
        mscrt.read_table(tmp_path / "data")


def test_matrix_market_is_turned_by_its_name_files(tmp_path):
    with gzip.open(path := tmp_path / "matrix.mtx.gz", "wb") as file:
        io.mmwrite(file, COUNTS.T)
    assert mscrt.read_table(path).shape == (5, 40)
    (tmp_path / "features.tsv.gz").write_bytes(gzip.compress("".join(f"{g}\tX\tGene\n" for g in GENES).encode()))
    (tmp_path / "barcodes.tsv").write_text("\n".join(CELLS))
    assert_sparse_counts(mscrt.read_table(path))


def test_plink_stays_sparse_with_its_missing_calls(tmp_path):
    calls = COUNTS.toarray().clip(max=2).astype(float)
    calls[3, 1] = np.nan
    properties = {"iid": CELLS, "sid": GENES, "pheno": ["-9", *["1", "2", "2"] * 13]}
    bed_reader.to_bed(path := tmp_path / "study.bed", calls, properties)
    frame = mscrt.read_table(path)
    np.testing.assert_array_equal(frame[GENES].to_numpy(), calls)
    assert frame["gene0"].sparse.npoints == np.count_nonzero(calls[:, 0])
    assert (frame.index.tolist(), frame["phenotype"].isna().sum()) == (CELLS, 1)
    stored = mscrt.read_table(path, stream=True).attrs["stored"]
    np.testing.assert_array_equal(stored.read(np.array([1, 2, 0])), calls.T[[1, 2, 0]])
    # A declared code that is a call must not go unseen.
    assert mscrt.read_table(path, stream=True, missing_codes=2)[GENES].max().max() == 1
    bed_reader.to_bed(path, calls[:39], {"sid": ["."] * len(GENES), "bp_position": range(1, len(GENES) + 1)})
    frame = mscrt.read_table(path)
    assert frame.columns[-1] == f"0:{len(GENES)}:A2:A1"
    np.testing.assert_array_equal(frame.to_numpy()[:, -len(GENES) :].astype(float), calls[:39])
    path.with_suffix(".fam").unlink()
    with pytest.raises(mscrt.InputError, match="needs study.fam beside it"):
        mscrt.read_table(path)

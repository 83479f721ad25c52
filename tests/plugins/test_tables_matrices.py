"""Genotypes, relationships and counts of cells. tests/plugins/files/make.sh made the files of PLINK and bcftools."""

import gzip
import pickle
import shutil

import bgen
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import mscrt_core as mscrt
from tests.support import ROOT

FILES = ROOT / "tests/plugins/files"
PEOPLE = ["f1_1", "f1_2", "f2_1", "f2_2", "f3_1"]
CALLS = np.array([[0, 1, 2, np.nan, 1], [1, 2, 0, 0, np.nan], [0, 1, 1, 2, 0]])
DOSAGES = np.vstack([[0.2, 1, 1.6, np.nan, 1], CALLS[1:]])
VCF = (FILES / "calls.vcf").read_text()
COUNTS = sparse.csr_matrix(np.random.default_rng(0).poisson(1, (6, 3)))
IDS, SYMBOLS, CELLS = ["E1", "E2", "E3"], ["TBCE", "ACTB", "TBCE"], [f"AC{k}-1" for k in range(6)]


@pytest.fixture
def folder(tmp_path):
    for path in FILES.glob("calls.*"):
        shutil.copy(path, tmp_path)
    return tmp_path


@pytest.mark.parametrize("suffix", ["vcf", "vcf.gz", "bcf", "bgen", "bed"])
def test_every_format_gives_the_same_variants(suffix):
    path, expected = FILES / f"calls.{suffix}", CALLS if suffix == "bed" else DOSAGES
    frame = mscrt.read_table(path)
    assert (frame.index.tolist(), list(frame)) == (PEOPLE, ["rs1", "1:200:C:T", "rs3"])
    np.testing.assert_allclose(frame.to_numpy(float).T, expected, atol=1e-4)
    stored = pickle.loads(pickle.dumps(mscrt.read_table(path, stream=True).attrs["stored"]))
    np.testing.assert_allclose(stored.read(np.array([2, 0])), expected[[2, 0]], atol=1e-4)
    assert stored.about.iloc[0].tolist() == ["1", 100, "G", "A"]
    assert not stored.complete(np.array([1, 2]))


@pytest.mark.parametrize("suffix", ["vcf", "vcf.gz", "bcf", "bgen", "bed", "rel", "rel.bin", "grm.bin", "grm.gz"])
def test_a_file_that_is_cut_short_is_refused(folder, suffix):
    content = (path := folder / f"calls.{suffix}").read_bytes()
    path.write_bytes(content[: -min(28, len(content) // 3)])
    with pytest.raises(mscrt.InputError, match="calls"):
        mscrt.read_table(path)


def test_a_vcf_with_a_blank_or_short_line_is_refused(tmp_path):
    start = VCF.index("1\t300")
    for content in [VCF[:start] + "\n\n", *(VCF[:end] for end in range(start + 1, len(VCF) - 4))]:
        (tmp_path / "data").write_text(content)
        with pytest.raises(mscrt.InputError, match="line 3 below the header"):
            mscrt.read_table(tmp_path / "data")


def test_the_rarer_records_of_a_vcf(tmp_path):
    header = VCF.partition("1\t100")[0].replace("#CHROM", '##FORMAT=<ID=GP,Number=G,Type=Float,Description="">\n#CHROM')
    records = [
        "1 1 two A C,G . . . GT 0/1 1/2 2/2 0/0 ./1",
        "1 2 haploid A C . low . GT 0 1 1/1 . 0/1",
        "1 3 likely A C . . . GP 1,0,0 0,0.5,0.5 0,0,1 . 0,1,0",
        "1 4 phred A C . . . GT:GP 0/0:0,9,9 0/1:9,0,9 0/0 0/0 0/0",
        "1 5 none A . . . . GT 0/0 0/0 0/0 0/0 0/0",
    ]
    (path := tmp_path / "data").write_bytes(gzip.compress((header + "\n".join(records).replace(" ", "\t")).encode()))
    frame = mscrt.read_table(path)
    nan = np.nan
    expected = [[1, 1, 0, 0, nan], [0, 1, 2, 0, nan], [0, 1, 2, nan, 1], [0, 1.5, 2, nan, 1], [0, 1, 0, 0, 0], [0] * 5]
    np.testing.assert_array_equal(frame.to_numpy(float).T, expected)
    assert (list(frame)[:2], "failed its FILTER" in frame.attrs["notes"][1]) == (["1:1:A:C", "1:1:A:G"], True)
    np.testing.assert_array_equal(mscrt.read_table(FILES / "calls.vcf", sheet="GT").to_numpy(float).T, CALLS)


def test_phased_and_multiallelic_variants_of_a_bgen_file_with_an_index(tmp_path):
    with bgen.BgenWriter(path := tmp_path / "data.bgen", 2, ["a", "b"]) as file:
        file.add_variant("v", "three", "2", 9, ["A", "C", "G"], np.eye(6)[:2])
        file.add_variant("v", "phased", "2", 5, ["A", "C"], np.array([[1.0, 0, 0, 1], [0, 1, 0, 1]]), phased=True)
        file.add_variant("v", "plain", "1", 1, ["A", "C"], np.eye(3)[::2])
    frame = mscrt.read_table(path)
    expected = {"2:9:A:C": [0, 1], "2:9:A:G": [0, 0], "phased": [1, 2], "plain": [0, 2]}
    assert (frame.to_dict("list"), frame.index.tolist()) == (expected, ["a", "b"])
    path.with_suffix(".sample").write_text("ID_1 ID_2 missing\n0 0 0\nb b 0\na a 0\n")
    with pytest.raises(mscrt.InputError, match="in another order"):
        mscrt.read_table(path)


def test_plinks_lists_as_people_write_them(folder):
    (folder / "calls.bim").write_bytes(b"\xef\xbb\xbf" + b"1  .  0 100 G A\r\n" * 2 + b"\r\n1 rs3 0 3e2 A G")
    (folder / "calls.fam").write_text(
        "".join(f"0\tp {k}\t0\t0\t{sex}\tNA\n" for k, sex in enumerate(["NA", 1, "F", 0, 2]))
    )
    frame = mscrt.read_table(folder / "calls.bed")
    assert (list(frame), frame.index[0]) == (["sex", "1:100:A:G#1", "1:100:A:G#2", "rs3"], "p 0")
    np.testing.assert_array_equal(frame.to_numpy(float).T, [[np.nan, 1, 2, np.nan, 2], *CALLS])
    (folder / "calls.fam").write_text("0 a 0 0 1 1\n0 b 0 0 1\n")
    with pytest.raises(mscrt.InputError, match="calls.fam: line 2 has 5 cells"):
        mscrt.read_table(folder / "calls.bed")


@pytest.mark.parametrize("suffix", ["rel", "rel.bin", "grm.bin", "grm.gz", "grm.sp"])
def test_relationship_matrices(folder, suffix):
    frequency = np.nanmean(CALLS, axis=1, keepdims=True) / 2
    scores = np.nan_to_num((CALLS - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency)))
    seen = ~np.isnan(CALLS) * 1.0
    expected = scores.T @ scores / (seen.T @ seen)
    (folder / "calls.grm.sp").write_text("".join(f"{i} {j} {expected[i, j]}\n" for i in range(5) for j in range(i + 1)))
    frame = mscrt.read_table(folder / f"calls.{suffix}")
    assert frame.index.tolist() == list(frame) == PEOPLE
    np.testing.assert_allclose(frame, expected, atol=1e-5)


def test_kings_coefficients_are_doubled_and_gain_a_diagonal(folder):
    assert mscrt.read_table(folder / "calls.king").iloc[1, [0, 1, 2, 4]].tolist() == [-0.5, 1, -1.5, 0.5]
    (folder / "calls.king.id").unlink()
    with pytest.raises(mscrt.InputError, match="calls.king.id"):
        mscrt.read_table(folder / "calls.king")


def cell_ranger(folder, version):
    if version == "mtx":
        io.mmwrite(folder / "matrix.mtx", COUNTS.T)
        pd.Series(SYMBOLS, IDS).to_csv(folder / "features.tsv", sep="\t", header=False)
        (folder / "barcodes.tsv").write_text("\n".join(CELLS))
        return folder / "matrix.mtx"
    with h5py.File(folder / "cells.h5", "w") as file:
        group = file.create_group("matrix" if version == 3 else "GRCh38")
        group.update({name: getattr(COUNTS, name) for name in ("data", "indices", "indptr")} | {"shape": (3, 6)})
        names = ("features/id", "features/name") if version == 3 else ("genes", "gene_names")
        for name, values in zip((*names, "barcodes"), (IDS, SYMBOLS, CELLS), strict=True):
            group[name] = np.array(values, "S")
    return folder / "cells.h5"


@pytest.mark.parametrize("version", [2, 3, "mtx"])
def test_cell_rangers_features_go_by_id_or_by_symbol(tmp_path, version):
    frame = mscrt.read_table(path := cell_ranger(tmp_path, version))
    assert (list(frame), frame.index.tolist(), isinstance(frame["E1"].dtype, pd.SparseDtype)) == (IDS, CELLS, True)
    np.testing.assert_array_equal(frame, COUNTS.toarray())
    assert list(mscrt.read_table(path, sheet="symbols")) == ["TBCE:E1", "ACTB", "TBCE:E3"]


def test_a_wrong_index_in_a_sparse_matrix_is_refused(tmp_path):
    with h5py.File(path := cell_ranger(tmp_path, 3), "r+") as file:
        file["matrix/indices"][0] = 10**9
    with pytest.raises(mscrt.InputError, match="damaged"):
        mscrt.read_table(path)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_anndatas_raw_counts_and_gene_names_of_any_type(tmp_path, dtype):
    anndata = pytest.importorskip("anndata", reason='needs the extra "h5ad"')
    with pd.option_context("future.infer_string", False), anndata.settings.override(allow_write_nullable_strings=True):
        saved = anndata.AnnData(COUNTS, pd.DataFrame(index=CELLS), pd.DataFrame({"gene_ids": IDS}, IDS))
        saved.raw = saved
        saved[:, :2].copy().write_h5ad(path := tmp_path / "cells.h5ad")
        with h5py.File(path, "r+") as file:
            for group, names in (("var", SYMBOLS[:2]), ("raw/var", SYMBOLS)):
                anndata.io.write_elem(
                    file[group], "_index", np.array(names, object) if dtype is object else pd.array(names, dtype)
                )
    frame = mscrt.read_table(path)
    assert (list(frame), "'X', 'raw'" in frame.attrs["notes"][0]) == (SYMBOLS[:2], True)
    frame = mscrt.read_table(path, sheet="raw")
    assert list(frame) == ["TBCE:E1", "ACTB", "TBCE:E3"]
    np.testing.assert_array_equal(frame, COUNTS.toarray())


def test_anndata_from_before_version_0_7(tmp_path):
    pytest.importorskip("anndata", reason='needs the extra "h5ad"')
    with h5py.File(path := tmp_path / "old.h5ad", "w") as file:
        file["obs"] = np.array([(name, k) for k, name in enumerate(CELLS)], [("index", "S9"), ("batch", "i8")])
        file["var"] = np.array([(name,) for name in IDS], [("index", "S9")])
        file["X"] = COUNTS.toarray().astype("f4")
    frame = mscrt.read_table(path)
    assert (frame.index.tolist(), frame["batch"].tolist()) == (CELLS, list(range(6)))
    np.testing.assert_array_equal(frame[IDS], COUNTS.toarray())

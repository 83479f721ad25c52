"""Genotypes and their tables of people, as their specifications and PLINK 2 have them."""

import json
import shlex

import bgen
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mscrt_core as mscrt
from mscrt_core.cli import main
from tests.support import ROOT

FILES = ROOT / "tests/plugins/files"
N = 80
NAMES = [f"p{k}" for k in range(N)]
RNG = np.random.default_rng(0)
ALLELES = RNG.integers(3, size=(N, 2))
Y = 2 * (ALLELES == 2).sum(axis=1) + RNG.normal(size=N)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"IID": NAMES, "y": Y})[::-1].to_csv("traits.csv", index=False)
    return tmp_path


def invoke(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def vcf(folder, *records, declared=("GT", "DS", "GP"), people=("a", "b", "c"), version="4.3"):
    kinds = {"GT": "Number=1,Type=String", "DS": "Number=A,Type=Float", "GP": "Number=G,Type=Float"}
    lines = [
        f"##fileformat=VCFv{version}",
        *(f'##FORMAT=<ID={each},{kinds[each]},Description="">' for each in declared),
    ]
    lines += [
        "\t".join(each.split())
        for each in (" ".join(["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT", *people]), *records)
    ]
    (folder / "calls.vcf").write_text("\n".join(lines) + "\n")
    return "calls.vcf"


@pytest.mark.parametrize("suffix", ["vcf", "bed", "bgen"])
def test_males_count_two_alleles_on_x_and_one_on_y(suffix):
    frame = mscrt.read_table(FILES / f"cohort.{suffix}")
    expected = [[0, 1, 2, 1], [2, 0, 1, 2], [1, 0, np.nan, np.nan]]
    np.testing.assert_allclose(frame[["rs1", "rs2", "rs3"]].to_numpy(float).T, expected, atol=1e-4)
    assert any("a male counts 0 or 2" in note for note in frame.attrs["notes"])


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("X 1 rs1 A G . . . GP 0.25,0.75 0,0.5,0.5 .", [[1.5, 1.5, np.nan]]),
        ("X 1 rs1 A G . . . GT:DS 1:0.75 0/1:0.75 0:0", [[1.5, 0.75, 0]]),
        ("1 1 rs1 A G . . . GT:GP 0/1:0,0.5,0.5 ./.:0,0,0 1/1:90,30,0", [[1.5, np.nan, 2]]),
        ("1 1 rs1 A G,T . . . GP 0,0,1,0,0,0 0,0,0,0.5,0.5,0 0,0.25,0.75", [[2, 0.5, 0.25], [0, 1, 0.75]]),
        ("1 1 rs1 A G . . . GP 0,0,0,1 0,1,0,0,0 1,0,0", [[3, 1, 0]]),
    ],
)
def test_dosages_follow_each_persons_ploidy(folder, record, expected):
    np.testing.assert_allclose(mscrt.read_table(vcf(folder, record)).to_numpy(float).T, expected)


def test_a_dosage_need_not_be_declared(folder):
    path = vcf(folder, "1 1 rs1 A G . . . GT:DS 0/1:0.75 1/1:. 0/0", declared=["GT"])
    assert mscrt.read_table(path)["rs1"].tolist() == [0.75, 2, 0]


def test_leading_phase_marks_are_read_or_named(folder):
    try:
        found = mscrt.read_table(vcf(folder, "1 1 rs1 A G . . . GT |0|1 /1/1 0/0", version="4.4"))["rs1"].tolist()
    except mscrt.InputError as error:
        found = "VCF 4.4 allows that" in str(error)
    assert found in ([1, 2, 0], True)


@pytest.mark.parametrize("targets", ["'rs*'", "rs1"])
def test_the_id_of_a_site_selects_all_its_alleles(folder, targets):
    path = vcf(folder, "1 5 rs1 A G,T . . . GT " + " ".join(f"{a}/{b}" for a, b in ALLELES), people=NAMES)
    found = invoke(f"screen traits.csv --with {path} --responses y --targets {targets} --seed 0 --json")
    pvalues = {row["target"]: row["pvalue"] for row in json.loads(found.stdout)["table"]}
    assert (set(pvalues), pvalues["rs1:T"] < 1e-6) == ({"rs1:G", "rs1:T"}, True)


def test_an_effect_names_the_allele_that_is_counted(folder):
    path = vcf(folder, "1 5 rs1 A T . . . GT " + " ".join(f"{a // 2}/{b // 2}" for a, b in ALLELES), people=NAMES)
    found = mscrt.explain(mscrt.read_table(path), Y, "rs1", rng=0)
    assert "each copy of the allele T, against A" in " ".join(str(found.summary()).split())


def unnamed_bgen(samples=None):
    with bgen.BgenWriter("calls.bgen", N, samples or []) as file:
        file.add_variant("v", "rs1", "1", 1, ["A", "T"], np.eye(3)[(ALLELES == 2).sum(axis=1)])
    return "ID_1 ID_2 missing\n0 0 0\n" + "".join(f"{name} {name} 0\n" for name in NAMES)


def test_a_bgen_without_ids_is_not_paired_by_position(folder):
    (folder / "ukb.sample").write_text(unnamed_bgen())
    line = "screen traits.csv --with calls.bgen --responses y --targets rs1 --seed 0 --json"
    assert "holds no IDs. Name its .sample file with --sample" in invoke(line).stderr
    assert json.loads(invoke(f"{line} --sample ukb.sample").stdout)["table"][0]["pvalue"] < 1e-6


def test_a_sample_file_renames_people_only_if_it_is_named(folder):
    (folder / "calls.sample").write_text(unnamed_bgen([f"other{k}" for k in range(N)]))
    with pytest.raises(mscrt.InputError, match="begins with the ID 'p0'.*'other0'"):
        mscrt.read_table("calls.bgen")
    assert mscrt.read_table("calls.bgen", samples="calls.sample").index.tolist() == NAMES


def test_a_bgen_of_any_ploidy():
    probabilities = np.array([[0, 0, 0, 1], [0, 1, 0, np.nan]])
    with bgen.BgenWriter("calls.bgen", 2, ["a", "b"]) as file:
        file.add_variant("v", "rs1", "1", 1, ["A", "T"], probabilities, ploidy=np.array([3, 2], np.uint8))
    assert mscrt.read_table("calls.bgen")["rs1"].tolist() == [3, 1]


PHENOTYPES = "FID IID ill height smokes\n0 a 1 170 0\n0 b 2 -9 1\n0 c 0 0 0\n0 d -9 160 1\n"


@pytest.mark.parametrize(
    ("name", "options", "ill", "height"),
    [
        ("a.pheno", {}, [1, 2, np.nan, np.nan], [170, np.nan, 0, 160]),
        ("a.covar", {}, [1, 2, 0, np.nan], [170, np.nan, 0, 160]),
        ("a.pheno", {"missing_codes": {"ill": -9}}, [1, 2, 0, np.nan], [170, np.nan, 0, 160]),
        ("a.pheno", {"missing_codes": []}, [1, 2, 0, -9], [170, -9, 0, 160]),
    ],
)
def test_plinks_codes_are_missing_unless_the_user_states_others(folder, name, options, ill, height):
    (folder / name).write_text(PHENOTYPES)
    found = mscrt.read_table(name, **options)[["ill", "height", "smokes"]]
    np.testing.assert_array_equal(found.to_numpy().T, [ill, height, [0, 1, 0, 1]])


def test_a_fam_keeps_controls_that_are_coded_0_and_takes_an_encoding(folder):
    for suffix in ("bed", "bim"):
        (folder / f"a.{suffix}").write_bytes((FILES / f"cohort.{suffix}").read_bytes())
    names = ["Иванов", "Петров", "Смирнова", "Кузнецова"]
    (folder / "a.fam").write_text("".join(f"0 {name} 0 0 1 {k % 2}\n" for k, name in enumerate(names)), "cp1251")
    with pytest.raises(mscrt.InputError, match="a.fam.*--encoding"):
        mscrt.read_table("a.bed")
    assert mscrt.read_table("a.bed", encoding="cp1251")["phenotype"].to_dict() == dict(
        zip(names, [0, 1, 0, 1], strict=True)
    )


@pytest.mark.parametrize(("encoding", "word"), [("cp1251", "возраст"), ("shift-jis", "血圧の値"), ("gbk", "血压数值")])
def test_text_of_another_code_page_is_refused_until_that_is_named(folder, encoding, word):
    (folder / "a.csv").write_text(f"column,group\nx,{word}\ny,{word}\n", encoding)
    with pytest.raises(mscrt.InputError, match="--encoding"):
        mscrt.read_table("a.csv")
    assert mscrt.read_table("a.csv", encoding=encoding)["group"].tolist() == [word] * 2


def test_a_sample_file_is_a_table():
    frame = mscrt.read_table(FILES / "cohort.sample")
    assert (frame["ID_2"].tolist(), frame["sex"].tolist()) == (["m1", "m2", "w1", "w2"], ["1", "1", "2", "2"])


def test_kings_coefficients_serve_as_a_kinship():
    kinship = mscrt.read_table(FILES / "dummy.king")
    assert np.linalg.eigvalsh(kinship)[0] < -1
    table = pd.DataFrame({"x": RNG.normal(size=40)}, kinship.index)
    assert mscrt.crt(table, table["x"] + RNG.normal(size=40) / 4, "x", kinship=kinship, copies=99, rng=0).pvalue == 0.01


@pytest.mark.parametrize("declared", ["", "##contig=<ID=1>\n", "##contig=<ID=1>\n##contig=<ID=2>\n"])
def test_a_damaged_call_is_refused_whichever_chromosomes_are_declared(declared, tmp_path):
    pytest.importorskip("cyvcf2")
    header = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b\n"
    lines = header + "1 5 r1 A G . . . GT 0/1 0/0\n2 6 r2 A G . . . GT 0/1 0/x\n"
    (path := tmp_path / "calls.vcf").write_text("##fileformat=VCFv4.2\n" + declared + lines.replace(" ", "\t"))
    with pytest.raises(mscrt.InputError, match="line 2 below the header"):
        mscrt.read_table(path)

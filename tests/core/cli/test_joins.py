"""Rows of two files are matched by the right key, or the command refuses."""

import json
import shlex
from pathlib import Path

import bed_reader
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, sparse

import mscrt_core as mscrt
from mscrt_core.cli import main
from mscrt_core.engine import Match
from mscrt_plugins.screening import _screen

N = 60
RNG = np.random.default_rng(0)
ORDER, OTHER = RNG.permutation(N), RNG.permutation(N)
COUNTER = np.arange(1, N + 1)
NAMES = np.array([f"p{k}" for k in range(N)], dtype=object)
NUMBERS = RNG.permutation(N) + 1
PADDED = np.array([f"{k:04}" for k in NUMBERS], dtype=object)
FAMILIES, WITHIN = np.arange(N) // 3 + 1, np.arange(N) % 3 + 1
CALLS = RNG.binomial(2, 0.4, N).astype(float)
TRAITS = pd.DataFrame({"age": RNG.normal(size=N).round(3), "y": (CALLS + RNG.normal(size=N)).round(3)})
SCREEN = "--responses y --targets rs1 --seed 0"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def passed(monkeypatch):
    """What the command hands to the function, which is not run."""
    seen = {}

    def record(X, *_, **options):
        seen.update(options, X=X)
        raise mscrt.InputError("recorded")

    monkeypatch.setattr(_screen, "screen", record)
    monkeypatch.setattr(mscrt, "crt", record)
    return seen


def invoke(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def traits(index=None, **columns):
    frame = pd.concat([pd.DataFrame(columns, range(N)), TRAITS], axis=1)
    (frame if index is None else frame.set_axis(index)).to_csv("traits.csv", index=index is not None)
    return "traits.csv"


def csv(index=None, **columns):
    """In another order. A column called row counts the rows as they then stand."""
    frame = pd.DataFrame(columns | {"rs1": CALLS}, index).iloc[ORDER]
    frame.assign(**{"row": COUNTER} if "row" in frame else {}).to_csv("calls.csv", index=index is not None)
    return "calls.csv"


def parquet(index):
    pd.DataFrame({"rs1": CALLS}, index).iloc[ORDER].to_parquet("calls.parquet")
    return "calls.parquet"


def bed(iid, fid=np.zeros(N, int)):  # noqa: B008
    names = {"iid": iid[ORDER].astype(str), "fid": fid[ORDER].astype(str), "sid": ["rs1"]}
    bed_reader.to_bed("calls.bed", CALLS[ORDER, None], names)
    return "calls.bed"


def joined(data, other, flags=""):
    return f"screen {data} --with {other} {flags}"


RIGHT = {
    "a shared column": lambda: joined(traits(id=NAMES), csv(id=NAMES)),
    "numbers, sorted in one file": lambda: joined(traits(id=COUNTER), csv(id=COUNTER)),
    "columns of other names": lambda: joined(traits(who=NAMES), csv(code=NAMES)),
    "numbers of other names": lambda: joined(traits(mouse=NUMBERS + 1000), bed(NUMBERS + 1000)),
    "ranks of one name": lambda: joined(traits(mouse=NUMBERS), csv(mouse=NUMBERS)),
    "row names": lambda: joined(traits(NAMES), csv(NAMES)),
    "row numbers": lambda: joined(traits(COUNTER), csv(COUNTER)),
    "a Parquet index": lambda: joined(traits(id=NAMES), parquet(NAMES)),
    "a named Parquet index": lambda: joined(traits(id=NUMBERS), parquet(pd.Index(NUMBERS, name="id"))),
    "PLINK as the data": lambda: joined(bed(NAMES), traits(id=NAMES), "--given age"),
    "a counter first": lambda: joined(traits(row=COUNTER, id=NUMBERS), bed(NUMBERS)),
    "counters in both": lambda: joined(traits(COUNTER, row=COUNTER, id=NUMBERS), csv(row=COUNTER, id=NUMBERS)),
    "a counter called ID": lambda: joined(traits(ID=COUNTER, IID=NUMBERS), bed(NUMBERS)),
    "a family first": lambda: joined(traits(FID=NAMES[OTHER], IID=NAMES), bed(NAMES, NAMES[OTHER])),
    "a partner first": lambda: joined(traits(partner=NAMES[OTHER], id=NAMES), csv(id=NAMES)),
    "two parts": lambda: joined(traits(**{"#FID": FAMILIES}, IID=WITHIN), bed(WITHIN, FAMILIES)),
    "two parts in columns": lambda: joined(traits(FID=FAMILIES, IID=WITHIN), csv(FID=FAMILIES, IID=WITHIN)),
    "two parts, stated": lambda: joined(traits(home=FAMILIES, k=WITHIN), bed(WITHIN, FAMILIES), "--key home,k"),
    "one part too many": lambda: joined(traits(FID=FAMILIES, IID=NAMES), bed(NAMES, FAMILIES), "--key FID,IID"),
    "an ID that plink2 has doubled": lambda: joined(traits(IID=NAMES), csv(NAMES + "_" + NAMES)),
    "an ID after the family 0": lambda: joined(traits(IID=NAMES), csv("0_" + NAMES), "--key IID"),
    "padded in both": lambda: joined(traits(id=PADDED), bed(PADDED)),
    "padded in one": lambda: joined(traits(id=NUMBERS), bed(PADDED)),
    "long, stated": lambda: joined(traits(id=NUMBERS + 2**60), csv(id=NUMBERS + 2**60), "--key id"),
    "stated": lambda: joined(traits(a=NAMES[OTHER], b=NAMES), csv(c=NAMES), "--key b=c"),
    "a stated counter": lambda: joined(traits(row=COUNTER), bed(COUNTER), "--key row"),
    "stated row names": lambda: joined(traits(COUNTER), bed(COUNTER), "--key rownames"),
}
REFUSED = {
    "in two ways.*--key a=IID or --key b=IID": lambda: joined(traits(a=NAMES[OTHER], b=NAMES), bed(NAMES)),
    "in two ways.*'subject'": lambda: joined(traits(id=COUNTER, subject=NUMBERS), bed(NUMBERS)),
    "may be chance.*--key row=IID": lambda: joined(traits(row=COUNTER), bed(NUMBERS)),
    "may be chance.*--key rank=IID": lambda: joined(traits(mouse=COUNTER, rank=NUMBERS), bed(COUNTER)),
    "59 rows .* may be chance": lambda: joined(traits(id=NUMBERS), csv(id=NUMBERS - 1), "--missing drop"),
    "'id' .* too few IDs in common": lambda: joined(traits(id=NAMES), bed(NUMBERS)),
    "'row' .* may be chance": lambda: joined(traits(row=COUNTER, id=NAMES), bed(NUMBERS)),
    "'P[0-9]+'.* too few IDs": lambda: joined(traits(id=NAMES), csv(id=[name.upper() for name in NAMES])),
    "lacks 1 of the data's 60 rows.*'99'": lambda: joined(traits(row=COUNTER, id=[99, *NUMBERS[1:]]), bed(NUMBERS)),
    "calls.csv names two rows 'p1'": lambda: joined(traits(id=NAMES), csv(id=["p1", *NAMES[1:]])),
    "data name two rows 'p1'.*--key id=IID": lambda: joined(traits(id=["p1", *NAMES[1:]]), bed(NAMES)),
    "more digits.*--key id": lambda: joined(traits(id=NUMBERS * 999 + 2**60), csv(id=NUMBERS * 999 + 2**60)),
    "names its rows": lambda: joined(traits(), csv(COUNTER)),
    "'age' in another order": lambda: joined(traits(), csv(age=TRAITS["age"])),
    "--key names 'nr'": lambda: joined(traits(id=NAMES), csv(id=NAMES), "--key nr"),
    "Keep one": lambda: joined(traits(id=NAMES), csv(id=NAMES), "--key id --by-position"),
    "none is named": lambda: f"screen {traits(id=NAMES, rs1=CALLS)} --key id",
}


@pytest.mark.parametrize("name", RIGHT)
def test_each_row_gets_its_own_values(name, passed):
    assert "recorded" in invoke(f"{RIGHT[name]()} {SCREEN}").stderr
    table = passed["X"]
    found = table.frame(table.find(["y", "rs1"], "X")).to_numpy(float).tolist()
    assert sorted(found) == sorted(np.c_[TRAITS["y"], CALLS].tolist())
    assert {"id", "IID", "FID", "#FID"} & set(table.names) <= set(passed["exclude"])


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_join_is_refused(message, passed):
    result = invoke(f"{REFUSED[message]()} {SCREEN}")
    with pytest.raises(ValueError, match=message):
        raise ValueError(result.stderr)
    assert (result.exit_code, passed) == (2, {})


def test_the_summary_says_how_the_rows_were_matched():
    def summary(line):
        return " ".join(invoke(f"{line} {SCREEN}").stdout.split())

    line = joined(traits(id=["absent", *NAMES[1:]]), bed(NAMES), "--missing drop")
    words = "59 of the data's 60 rows were matched with calls.bed by the data's 'id' and its 'IID'; 1 of its rows"
    assert words in summary(line)
    result = invoke(f"{line} {SCREEN} --json")
    expected = mscrt.screen(TRAITS.assign(rs1=CALLS)[1:], "y", "rs1", rng=0).table["pvalue"][0]
    assert (json.loads(result.stdout)["table"][0]["pvalue"], words in result.stderr) == (pytest.approx(expected), True)
    assert "paired by position, as nothing could be a key" in summary(joined(traits(id=NAMES), csv(), "--given age"))
    assert "paired by position, as asked" in summary(joined(traits(), bed(NAMES), "--by-position"))


def test_in_python_a_file_of_targets_is_matched_by_the_same_rules():
    expected = mscrt.screen(TRAITS.assign(rs1=CALLS), "y", "rs1", rng=0).table["pvalue"].tolist()
    hits = mscrt.screen(TRAITS.assign(id=NAMES), "y", Path(csv(who=NAMES)), rng=0)
    assert (hits.table["pvalue"].tolist(), any("its 'who'" in note for note in hits.notes)) == (expected, True)
    counted = TRAITS.assign(IID=NUMBERS).set_axis(pd.Index(COUNTER, name="row"))
    assert mscrt.screen(counted, "y", Path(bed(NUMBERS)), rng=0).table["pvalue"].tolist() == pytest.approx(expected)
    both = TRAITS.assign(a=NAMES[OTHER], b=NAMES)
    with pytest.raises(mscrt.InputError, match="two ways.*set_index"):
        mscrt.screen(both, "y", Path(bed(NAMES)), given="age")
    assert mscrt.screen(both.set_index("b"), "y", Path("calls.bed"), given="age", rng=0).selected == [("rs1", "y")]


def test_a_measure_within_a_long_run_of_ids_is_no_key():
    with pytest.raises(mscrt.InputError, match="may be chance"):
        Match.of(pd.DataFrame({"grams": 2000 + 37 * NUMBERS}), pd.DataFrame({"IID": np.arange(1001, 6001)}), "file")


@settings(max_examples=400)
@given(st.data())
def test_whatever_stands_beside_the_id_the_rows_are_right_or_refused(data):
    ids = data.draw(st.sampled_from([NAMES, NUMBERS, COUNTER, PADDED]))

    def frame(order):
        decoys = {"row": COUNTER, "FID": ids[OTHER][order], "rank": RNG.permutation(N) + 1, "site": FAMILIES[order] % 4}
        chosen = data.draw(st.lists(st.sampled_from(list(decoys)), unique=True))
        name = data.draw(st.sampled_from(["id", "IID", "subject", "mouse", "code"]))
        return pd.DataFrame({each: decoys[each] for each in chosen} | {name: ids[order]})

    own, other = data.draw(st.permutations([np.arange(N), ORDER, OTHER]))[:2]
    first, second = frame(own), frame(other)
    try:
        rows = Match.of(first, second, "file").rows
    except mscrt.InputError:
        assert ids is not NAMES, "IDs that are words must be matched"
        return
    np.testing.assert_array_equal(other[rows], own)


def test_a_gene_is_named_by_its_symbol_and_unused_names_may_repeat(passed):
    io.mmwrite("matrix.mtx", sparse.csr_matrix([CALLS[ORDER]] * 3))
    Path("features.tsv").write_text("E1\trs1\nE2\tTBCE\nE3\tTBCE\n")
    Path("barcodes.tsv").write_text("\n".join(NAMES[ORDER]))
    TRAITS.assign(cell=NAMES, a=1, b=2).rename(columns={"b": "a"}).to_csv("traits.csv", index=False)
    line = joined("traits.csv", "matrix.mtx", SCREEN)
    assert "duplicated column name: 'a'" in invoke(line).stderr
    assert "overwrite the input barcodes.tsv" in invoke(f"{line} --output barcodes.tsv").stderr
    invoke(f"{line} --given age")
    assert passed["X"].frame(passed["X"].find("rs1", "X"))["rs1"].tolist() == CALLS.tolist()


def test_each_joined_file_has_its_own_sheet(passed):
    with pd.ExcelWriter("calls.xlsx") as book:
        for sheet, calls in {"first": CALLS, "second": 2 - CALLS}.items():
            pd.DataFrame({"id": NAMES, "rs1": calls}).to_excel(book, sheet_name=sheet, index=False)
    line = joined(traits(id=NAMES), "calls.xlsx", SCREEN)
    assert "--with-sheet picks another" in invoke(line).stderr
    invoke(f"{line} --with-sheet second")
    assert passed["X"].frame(passed["X"].find("rs1", "X"))["rs1"].tolist() == (2 - CALLS).tolist()
    assert "--with-sheet 'third' is none" in invoke(f"{line} --with-sheet third").stderr
    assert "once for each" in invoke(f"{line} --with-sheet first --with-sheet second").stderr


def test_files_of_variants_may_share_a_name_that_is_not_in_use(passed):
    for name in ("rs1", "rs2"):
        bed_reader.to_bed(f"{name}.bed", np.c_[CALLS, CALLS], {"iid": NAMES, "sid": [name, "twice"]})
    line = joined(traits(id=NAMES), "rs1.bed", "--with rs2.bed --responses y --targets")
    assert "duplicated column name: 'twice'" in invoke(f"{line} twice").stderr
    assert "recorded" in invoke(f"{line} 'rs*'").stderr


KINSHIP = np.cov(RNG.normal(size=(N, 2 * N))).round(4)


def labelled(ids, columns=None, **options):
    frame = pd.DataFrame(KINSHIP, ids, ids if columns is None else columns)
    frame.iloc[ORDER, ORDER if columns is not None or options.get("index") is False else OTHER].to_csv(
        "K.csv", **options
    )
    return "K.csv"


def gcta(ids, families):
    KINSHIP[np.ix_(ORDER, ORDER)][np.tril_indices(N)].astype("<f4").tofile("K.grm.bin")
    pd.Series(ids, families).iloc[ORDER].to_csv("K.grm.id", sep="\t", header=False)
    return "K.grm.bin"


KINSHIPS = {
    "row names": lambda: (traits(id=NAMES), labelled(NAMES)),
    "a first column": lambda: (traits(row=COUNTER, id=PADDED), labelled(PADDED, index_label="mouse")),
    "a header alone": lambda: (traits(id=NUMBERS), labelled(NUMBERS, index=False)),
    "numbers": lambda: (traits(id=NUMBERS), labelled(NUMBERS)),
    "R's header": lambda: (traits(id=NUMBERS), labelled(NUMBERS, [f"X{k}" for k in NUMBERS])),
    "GCTA": lambda: (traits(FID=FAMILIES, IID=WITHIN), gcta(WITHIN, FAMILIES)),
}


@pytest.mark.parametrize("command", ["test --response y --target age", "screen --responses y --targets age"])
@pytest.mark.parametrize("name", KINSHIPS)
def test_a_kinship_file_is_put_in_the_order_of_the_data(name, command, passed):
    data, kinship = KINSHIPS[name]()
    assert "recorded" in invoke(f"{command} {data} --kinship {kinship}").stderr
    np.testing.assert_allclose(passed["kinship"], KINSHIP, atol=1e-6)
    assert set(passed["exclude"]) in ({"id"}, {"FID", "IID"})


def test_a_person_may_have_several_rows_or_none_of_the_kinship(passed):
    line = f"test {traits(id=[*NAMES[:30], *NAMES[:29], 'new'])} --response y --target age --kinship {labelled(NAMES)}"
    assert "--key id" in invoke(line).stderr
    assert "lacks 1 of" in invoke(f"{line} --key id").stderr
    invoke(f"{line} --key id --missing drop --clusters id")
    rows = np.arange(59) % 30
    np.testing.assert_array_equal(passed["kinship"], KINSHIP[np.ix_(rows, rows)])
    assert (len(passed["X"]), passed["exclude"]) == (59, [])
    Path("K.csv").write_text("p0,p1,who\n1,,p0\n0,1,p1\n")
    assert "has nan for 'p0' and 'p1'" in invoke(line).stderr
    assert "is square" in invoke(line.replace("K.csv", "traits.csv")).stderr

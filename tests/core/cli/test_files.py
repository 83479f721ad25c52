"""What the commands read and write: screens from several files, names in any case, and outputs that harm nothing."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import bed_reader
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import mscrt_core as mscrt
from mscrt_core.cli import main
from mscrt_plugins.tables import _reader

QUICK = "--response y --statistic lm-ssr --copies 99 --seed 0"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, abc):
    monkeypatch.chdir(tmp_path)
    abc.to_csv("data.csv", index=False)


def invoke(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def printed(line):
    result = invoke(f"{line} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def refused(line):
    result = invoke(line)
    assert result.exit_code == 2
    return result.stderr


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.binomial(2, 0.2, (400, 3))).add_prefix("rs").assign(age=rng.normal(size=400).round(3))
    frame["trait"] = (frame["rs1"] + frame["age"] + rng.normal(size=400)).round(3)
    frame.to_csv("people.csv", index=False)
    return frame


def test_screen_takes_patterns_pairs_and_groups(people):
    expected = mscrt.screen(people, ["trait"], ["rs0", "rs1", "rs2"], level=0.01, rng=0).to_dict()
    line = "screen people.csv --level 0.01 --seed 0"
    assert printed(f"{line} --responses Trait --targets 'RS*' --output hits.csv --plot hits.png") == expected
    assert pd.read_csv("hits.csv")["selected"].tolist() == [False, True, False]
    Path("pairs.csv").write_text("Response,Target\ntrait,rs0\ntrait,rs1\ntrait,rs2\n")
    assert printed(f"{line} --pairs pairs.csv --given age") == expected
    Path("sets.gmt").write_text("near\t\trs1\trs2\trs9\nfar\t\trs0\n")
    assert printed(f"{line} --responses trait --groups sets.gmt")["selected"] == [["near", "trait"]]
    assert "matches no column" in refused(f"{line} --responses trait --targets 'snp*'")
    Path("gap.csv").write_text("target,response\nrs0,trait\nrs1,\n")
    assert "pair 2 lacks" in refused(f"{line} --pairs gap.csv --given age")
    assert "--pairs and --given" in refused(f"{line} --pairs pairs.csv")


def test_screen_matches_the_rows_of_another_file_by_name(people):
    order = np.random.default_rng(0).permutation(400)
    calls = people.iloc[order, :3]
    bed_reader.to_bed("calls.bed", calls.to_numpy(float, copy=True), {"iid": list(map(str, order)), "sid": list(calls)})
    people[["age", "trait"]].to_csv("traits.csv", index_label="id")
    flags = "--responses trait --targets 'rs[01]' --seed 0"
    streamed, plain = (
        printed(f"screen {files} {flags}") for files in ("traits.csv --with calls.bed", "people.csv --given age")
    )
    numbers = ["target", "pvalue", "estimate", "rows"]
    assert pd.DataFrame(streamed.pop("table"))[numbers].equals(pd.DataFrame(plain.pop("table"))[numbers])
    assert streamed == plain
    given = printed(f"screen traits.csv --with calls.bed {flags} --given rs2 --controls rs0")
    assert (given["given"], [row["control"] for row in given["table"]]) == (["rs2"], [True, False])
    people[["age", "trait"]].to_csv("traits.csv", index=False)
    assert "names its rows" in refused(f"screen traits.csv --with calls.bed {flags}")


def test_gene_sets_lose_the_members_that_the_data_lack():
    Path("sets.gmt").write_text("first\thttp://x\ta\tz1\tc\nsecond\tna\tb\t\nthird\t\tz1\tz2\n")
    result = invoke(f"select data.csv {QUICK} --groups sets.gmt --json")
    assert json.loads(result.stdout)["groups"] == {"first": ["a", "c"], "second": ["b"]}
    assert "2 of the sets' 5 members are not in the data and were left out, and with them 1 of the 3" in result.stderr
    Path("sets.gmt").write_text("first\t\tz1\n")
    assert "No member" in refused(f"select data.csv {QUICK} --groups sets.gmt")


def test_a_name_may_be_typed_in_another_case_where_one_column_matches(abc):
    sites = np.resize(["1.1", "1.10", "2"], 100)
    abc.assign(Site=sites, ID=["oops", *range(99)], b=abc["b"].mask(abc.index < 2, -9)).to_csv("data.csv", index=False)
    flags = "--target a --categorical Site --exclude ID --missing-codes b=-9 --missing drop"
    other = "--target A --categorical SITE --exclude id --missing-codes B=-9 --missing drop"
    assert printed(f"test data.csv {QUICK.replace(' y ', ' Y ')} {other}") == printed(f"test data.csv {QUICK} {flags}")
    abc.assign(Age=abc["a"], AGE=["oops", *range(99)]).to_csv("data.csv", index=False)
    assert printed(f"test data.csv {QUICK} --target Age --given b")["target"] == ["Age"]
    assert "'Age', 'AGE'" in refused(f"test data.csv {QUICK} --target age --given b")


def test_a_line_end_separates_names():
    assert printed(f"test data.csv {QUICK} --target 'a\nc\r\n'")["target"] == ["a", "c"]


def test_a_factor_of_a_parquet_file_stays_one_beside_unlabeled_rows(abc):
    frame = abc.assign(c=pd.Categorical(np.arange(100) % 3 * 10)).round(3)
    frame[:70].to_parquet("data.parquet")
    frame[:70].to_csv("data.csv", index=False)
    frame[70:].to_csv("more.csv", index=False)
    flags = f"{QUICK} --target a --unlabeled more.csv --transform rank-normal"
    assert printed(f"test data.parquet {flags}") == printed(f"test data.csv {flags} --categorical c")


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("flag", ["--output", "--plot", "--resume"])
def test_no_output_overwrites_the_data_through_a_link(link, flag):
    before = Path("data.csv").read_bytes()
    link("data.csv", "other.png")
    assert "would overwrite the input" in refused(f"select data.csv {QUICK} {flag} other.png")
    assert Path("data.csv").read_bytes() == before


def test_two_outputs_cannot_share_a_file():
    assert "would overwrite --output" in refused(f"select data.csv {QUICK} --output out.png --plot ./out.png")


@pytest.mark.parametrize(("flag", "owner", "name"), [("--output", _reader, "write_csv"), ("--plot", Figure, "savefig")])
def test_a_write_that_fails_leaves_the_earlier_file(monkeypatch, flag, owner, name):
    def fail(content, path, **options):
        Path(path).write_text("half")
        raise OSError(28, "No space left on device")

    Path("out.png").write_text("earlier")
    monkeypatch.setattr(owner, name, fail)
    result = invoke(f"select data.csv {QUICK} {flag} out.png")
    assert (result.exit_code, "No space left" in result.stderr, "Selected" in result.stdout) == (2, True, True)
    assert ("group,size,pvalue,selected" in result.stdout) == (flag == "--output")
    assert (Path("out.png").read_text(), len(list(Path().iterdir()))) == ("earlier", 2)


@pytest.mark.parametrize("flag", ["--output", "--plot"])
def test_an_output_that_cannot_be_written_is_refused_before_the_run(monkeypatch, flag):
    Path("out.png").symlink_to("no such folder/out.png")
    monkeypatch.setattr(mscrt, "select_groups", None)
    assert "Cannot write out.png" in refused(f"select data.csv {QUICK} {flag} out.png")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
@pytest.mark.parametrize(("most_bytes", "code", "words"), [(10, 2, "Name another"), (400, 0, "The result is whole")])
@pytest.mark.slow
def test_a_resume_file_that_fills_the_disk_gives_one_message_and_loses_no_result(most_bytes, code, words):
    script = (
        "import resource, mscrt_core.cli as c, mscrt_core as m\n"
        "m.select_groups(m.read_table('data.csv'), 'y', statistic='lm-ssr', copies=9)\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes}))\n"
        f"c.main('select data.csv {QUICK} --resume run.jsonl'.split())"
    )
    ended = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True, check=False)
    assert (ended.returncode, "Selected" in ended.stdout, "Traceback" in ended.stderr) == (code, not code, False)
    assert f"Cannot write the resume file run.jsonl: File too large. {words}" in ended.stderr
    assert printed(f"select data.csv {QUICK} --resume run.jsonl")["selected"] == ["b"]


def test_an_output_keeps_its_permissions_and_its_symbolic_link():
    (real := Path("real.csv")).touch(0o600)
    Path("out.csv").symlink_to(real)
    printed(f"select data.csv {QUICK} --output out.csv")
    assert (Path("out.csv").is_symlink(), real.stat().st_mode & 0o777, len(pd.read_csv(real))) == (True, 0o600, 3)


def test_a_result_prints_on_a_console_that_lacks_its_letters(abc):
    abc.rename(columns={"a": "β"}).to_csv("data.csv", index=False)
    code = (
        "import mscrt_core as m, mscrt_core.cli as c\n"
        "print(m.crt(m.read_table('data.csv'), 'y', 'β', statistic='maxcor', copies=9))\n"
        "c.main('test data.csv --response y --target β --statistic maxcor --copies 9'.split())"
    )
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert output.count(rb"independent of \u03b2") == 2


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("out.csv.gz", pd.read_csv),
        ("out.tsv.xz", lambda path: pd.read_csv(path, sep="\t")),
        ("out.csv.zst", lambda path: pd.read_csv(pa.input_stream(path))),
        ("out.XLSX", lambda path: pd.read_excel(path, engine="calamine")),
        ("out.parquet", pd.read_parquet),
        ("out.feather", pd.read_feather),
        ("out.jsonl", lambda path: pd.read_json(path, lines=True)),
    ],
)
def test_an_output_is_what_its_name_says_and_reads_back_as_pairs(people, name, read):
    people.rename(columns={"rs1": "=rs1", "trait": "-log"}).to_csv("people.csv", index=False)
    line = "screen people.csv --given age --seed 0"
    first = printed(f"{line} --responses=-log --targets rs0,=rs1 --output {name}")
    assert read(name)["pvalue"].tolist() == pytest.approx([row["pvalue"] for row in first["table"]], rel=1e-9, abs=0)
    assert printed(f"{line} --pairs {name}") == first


@pytest.mark.parametrize("name", ["out.rds", "out.xls", "out.parquet.gz", "out.zip"])
def test_an_output_of_a_format_that_is_not_written_is_refused_before_the_run(monkeypatch, name):
    monkeypatch.setattr(mscrt, "select_groups", None)
    assert "writes this kind of file" in refused(f"select data.csv {QUICK} --output {name}")


def test_a_saved_graph_remembers_its_rows(abc):
    abc[:50].to_csv("first.csv", index=False)
    abc[50:].to_csv("second.csv", index=False)
    invoke("graph first.csv --exclude y --output edges.csv")
    same, other = (printed(f"test {name}.csv {QUICK} --target a --graph edges.csv") for name in ("first", "second"))
    assert [any("learned" in each for each in found["warnings"]) for found in (same, other)] == [True, False]
    Path("edges.csv.rows.json").write_text("{}")
    assert "is damaged" in refused(f"test first.csv {QUICK} --target a --graph edges.csv")


@pytest.mark.parametrize(
    ("flags", "response", "options"),
    [
        ("--responses n --exposure years", mscrt.response("n", "count", exposure="years"), {}),
        ("--responses ill --event-level 0", mscrt.response("ill", event=0), {}),
        ("--responses years --event ill", mscrt.survival("years", "ill"), {}),
        ("--responses trait --strata ill --missing impute", "trait", {"randomized": ["ill"], "missing": "impute"}),
    ],
)
def test_screen_takes_the_shared_options(people, flags, response, options):
    rng = np.random.default_rng(0)
    people = people.assign(years=rng.uniform(1, 5, 400).round(2), n=rng.poisson(2, 400), ill=rng.integers(2, size=400))
    people.to_csv("people.csv", index=False)
    expected = (
        mscrt.screen(people, [response], "rs0", given="age", copies=19, rng=0, **options).table["pvalue"].tolist()
    )
    found = printed(f"screen people.csv {flags} --targets rs0 --given age --copies 19 --seed 0")
    assert [row["pvalue"] for row in found["table"]] == pytest.approx(expected)

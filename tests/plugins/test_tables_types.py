"""What a file says of its columns' types reaches the frame. tests/plugins/files/make.sh made the files of R."""

import io
import zipfile
from datetime import time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from pyarrow import feather

import mscrt_core as mscrt
from tests.support import ROOT

FILES = ROOT / "tests/plugins/files"
ARM = ["b", "a", None, "b"]
DAYS = ["2024-01-05", "2024-03-31", None, "1969-12-31"]
R_COLUMNS = {
    "labelled": ARM,
    "as_is": ARM,
    "with_na": ["b", "a", "(NA)", "b"],
    "grade": ["low", "high", "mid", None],
    **dict.fromkeys(("idate", "ct", "lt"), DAYS),
    "endless": [DAYS[0], None, None, DAYS[3]],
    "series": [5, 6, 7, 8],
    "big": [1, -2, None, 5e9],
    "scaled": [0, 0.5, 1, 2.5],
    "pc.a": [1, 2, 3, 4],
    "pc.b": [5, 6, 7, 8],
    "inner.u": [4, 3, 2, 1],
    "answer": ["yes", "no", None, "yes"],
    "score": ["bad", "good", "unsure", None],
    "down": [4, 3, 2, 1],
    "spelt": [10, None, 30, 40],
    "flag": ["true", None, "false", "true"],
    "wait": [1, 2, 30, None],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def cells(column):
    column = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column
    column = column.astype(object).replace(r" 00:00:00\.0+$", "", regex=True)
    return [None if pd.isna(cell) else cell for cell in column]


def test_the_columns_of_r():
    frame = mscrt.read_table(FILES / "columns.rds", exclude="items", row_names=True)
    assert {name: cells(frame[name]) for name in R_COLUMNS} == R_COLUMNS
    assert frame.index.tolist() == ["p3", "p1", "p4", "p2"]
    assert frame["grade"].dtype == pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    assert frame.attrs["notes"] == ["The column 'endless' has 1 infinite dates, which were read as missing."]
    frame = mscrt.read_table(FILES / "columns.rds", exclude="items", missing_codes={"score": 9, "idate": DAYS[3]})
    assert (cells(frame["score"]), cells(frame["idate"])) == (["bad", "good", None, None], [*DAYS[:3], None])
    with pytest.raises(mscrt.InputError, match="'items' holds list"):
        mscrt.read_table(FILES / "columns.rds")


@pytest.mark.parametrize(
    ("sheet", "columns", "first"),
    [
        (None, ["weight", "Time", "Chick", "Diet"], [42, 0, "1", "1"]),
        ("co2", ["Plant", "Type", "Treatment", "conc", "uptake"], ["Qn1", "Quebec", "nonchilled", 95, 16]),
        ("by_row", ["a", "b"], [1, "u"]),
        ("table", ["a"], [1]),
        ("same", ["a", "b", "a"], [1, 3, 5]),
        ("square", ["p1", "p2"], [1, 0.5]),
    ],
)
def test_the_tables_of_a_workspace_that_also_holds_functions(sheet, columns, first):
    frame = mscrt.read_table(FILES / "workspace.RData", sheet=sheet)
    assert (list(frame), frame.iloc[0].tolist()) == (columns, first)


def test_an_r_object_that_cannot_be_parsed_gets_a_remedy():
    with pytest.raises(mscrt.InputError, match="RAW.*saveRDS"):
        mscrt.read_table(FILES / "raw.RData")


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_labels_keep_the_order_of_their_codes_and_lose_the_missing_codes(path, write):
    labels = {"pain": {1: "none", 2: "mild", 3: "bad", 9: "refused"}, "died": {0: "survived", 1: "died"}}
    write(pd.DataFrame({"pain": [3, 9, 1, 2], "died": [1, 1, 1, 1]}), str(path), variable_value_labels=labels)
    for code in (9, "9", "refused"):
        frame = mscrt.read_table(path, missing_codes={"pain": code})
        assert cells(frame["pain"]) == ["bad", None, "none", "mild"]
        assert (frame["pain"].cat.categories.tolist(), frame["pain"].cat.ordered) == (["none", "mild", "bad"], False)
    assert frame["died"].dtype == pd.CategoricalDtype(["survived", "died"], ordered=True)


@pytest.mark.parametrize(
    ("write", "format", "hour"),
    [
        (pyreadstat.write_sav, "TIME8", 3600),
        (pyreadstat.write_sav, "DTIME11", 3600),
        (pyreadstat.write_dta, "%tcHH:MM:SS", 3_600_000),
        (pyreadstat.write_xport, "TIME8", 3600),
    ],
)
def test_a_duration_keeps_its_days(path, write, format, hour):
    write(pd.DataFrame({"stay": np.array([np.nan, 1.5, 50]) * hour}), str(path), variable_format={"stay": format})
    assert cells(mscrt.read_table(path)["stay"]) == [None, timedelta(hours=1.5), timedelta(hours=50)]


def test_the_durations_of_a_workbook_are_days(path):
    book = openpyxl.Workbook()
    for cell in ("stay", timedelta(hours=6), timedelta(hours=60)):
        book.active.append([cell])
    book.save(path)
    assert mscrt.read_table(path)["stay"].tolist() == [0.25, 2.5]


@pytest.mark.parametrize("save", ["to_parquet", "to_feather"])
def test_arrow_files_give_back_the_frame(path, save):
    frame = pd.DataFrame(
        {
            "stay": pd.to_timedelta([1.5, 50, None], unit="h"),
            "day": pd.date_range("2024-03-30", periods=3, tz="Europe/Berlin"),
            "grade": pd.Categorical(["high", "low", "mid"], ["low", "mid", "high"], ordered=True),
            "dose": pd.Categorical([10, 2, 10], ordered=True),
            "clock": [time(6), time(18), None],
        },
        ["p3", "p1", "p2"],
    )
    getattr(frame, save)(path)
    found = mscrt.read_table(path, row_names=True)
    pd.testing.assert_frame_equal(found.iloc[:, :3], frame.iloc[:, :3], check_index_type=False, check_dtype=False)
    assert found["dose"].dtype == pd.CategoricalDtype(["2", "10"], ordered=True)
    assert cells(found["clock"]) == [timedelta(hours=6), timedelta(hours=18), None]


@pytest.mark.parametrize("write", [pq.write_table, feather.write_feather])
def test_a_dictionary_keeps_the_order_of_its_levels(path, write):
    write(pa.table({"arm": pa.DictionaryArray.from_arrays([1, 0], ["placebo", "drug"])}), path)
    assert mscrt.read_table(path)["arm"].cat.categories.tolist() == ["placebo", "drug"]


def test_the_levels_of_polars_do_not_follow_the_order_of_the_rows(path):
    pl.DataFrame({"ill": pl.Series(["yes", "no"], dtype=pl.Categorical)}).write_parquet(path)
    assert mscrt.read_table(path)["ill"].cat.categories.tolist() == ["no", "yes"]


def test_ordered_numbers_keep_their_order_in_feather_and_get_a_note_in_parquet(path):
    table = pa.table({"grade": pa.DictionaryArray.from_arrays([1, 0, 2], [3, 1, 2], ordered=True)})
    feather.write_feather(table, path)
    assert mscrt.read_table(path)["grade"].cat.categories.tolist() == ["3", "1", "2"]
    pq.write_table(table, path)
    assert "'grade' were taken to rise" in mscrt.read_table(path).attrs["notes"][0]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_two_members(path, version):
    parts = []
    for name, frame in {"FIRST": pd.DataFrame({"a": [1.0, 2]}), "SECOND": pd.DataFrame({"b": [3.0, 4, 5]})}.items():
        pyreadstat.write_xport(frame, str(path), table_name=name, file_format_version=version)
        parts.append(path.read_bytes())
    # The first three records describe the library.
    path.write_bytes(parts[0] + parts[1][240:])
    frame = mscrt.read_table(path)
    assert (frame.to_dict("list"), "'FIRST', 'SECOND'" in frame.attrs["notes"][0]) == ({"a": [1, 2]}, True)
    assert mscrt.read_table(path, sheet="second").to_dict("list") == {"b": [3, 4, 5]}


@pytest.mark.parametrize("names", [["p2", "p1", "p3"], [7, 3, 9], ["007", "07", "7"], [2**60, 2**60 + 1, 5], [2, 1, 0]])
@pytest.mark.parametrize("save", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_row_names_become_the_index_on_request(path, names, save):
    save(pd.DataFrame({"a": [0.5, 1, 2], "b": 1}, names), path)
    assert list(map(str, mscrt.read_table(path, row_names=True).index)) == list(map(str, names))
    assert mscrt.read_table(path).index.tolist() == [0, 1, 2]


def test_row_names_that_only_count_leave_the_usual_index(path):
    rdata.write_rds(path, pd.DataFrame({"a": [0.5, 1]}, pd.RangeIndex(1, 3), pd.Index(["a"], dtype=object)))
    assert mscrt.read_table(path).index.tolist() == [0, 1]


def test_json_lines_may_omit_names_and_spoil_a_column_that_is_not_in_use(path):
    path.write_text('# Wave 1\n{"a": 1, "odd": 1, "deep": {"x": 1}}\n\n{"b": "u", "a": 2.5, "odd": "x"}\n{"odd": 3}\n')
    frame = mscrt.read_table(path, exclude=["odd", "deep"])
    assert (cells(frame["a"]), cells(frame["b"])) == ([1, 2.5, None], [None, "u", None])
    with pytest.raises(mscrt.InputError, match="row 2 has 'x' in column 'odd'"):
        mscrt.read_table(path, exclude="deep")


def locked_zip():
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", "a\n1\n")
        archive.infolist()[0].flag_bits |= 1
    return saved.getvalue()


REFUSED = {
    "workbook has a password": (FILES / "password.xlsx").read_bytes(),
    "archive has a password": locked_zip(),
    "Parquet with a password": b"PARE\x01" + bytes(30),
    "SPSS file with a password": b"\x1c" + bytes(7) + b"ENCRYPTEDSAV\x15" + bytes(30),
    "line 3 holds a NUL": b"a,b\n1,2\n3,\0\n5,6\n",
    "line 2 holds a NUL": "a,b\n1\x002,3\n".encode("utf-16"),
    "line 2 is no whole JSON object": b'{"a": 1}\n{"a": \n',
    "line 1 has the name 'a' twice": b'{"a": 1, "a": 2}\n',
    "half of a character": rb'{"a": "\ud800"}',
    "is JSON": b'{"a": [1, 2]}',
    "a VCF": b"\xef\xbb\xbf" + (FILES / "calls.vcf").read_bytes(),
    "pgen": b"l\x1b\x10" + bytes(30),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal_names_the_cause(path, message):
    path.write_bytes(REFUSED[message])
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.read_table(path)


def test_nul_bytes_after_the_last_line_get_a_note(path):
    path.write_bytes(b"a,b\n1,2\n3,4\n\0\0")
    assert "only NUL bytes" in mscrt.read_table(path).attrs["notes"][0]

"""Data files: each way of saving a table gives the clean result, or a message that names the cause."""

import bz2
import csv
import functools
import gzip
import io
import lzma
import os
import unicodedata
import zipfile
from datetime import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from attrs import asdict
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mscrt_core import InputError
from mscrt_core.hookspecs import ReadRequest
from mscrt_plugins.tables import _scan, _source, _table, _workbook
from mscrt_plugins.tables._format import DETECT, Format

CLEAN = "y,age,drink\n1.25,31,café\n-0.5,45,None\n1234.5,52,tea\n"
VALUES = {"y": [1.25, -0.5, 1234.5], "age": [31.0, 45.0, 52.0], "drink": ["café", "None", "tea"]}
ROWS = [list(VALUES), *map(list, zip(*VALUES.values(), strict=True))]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read_table(path, format=DETECT, **options):
    return _table.read_table(path, ReadRequest(**asdict(format), **options))


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, *args, **options)

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def parquet(columns):
    pq.write_table(pa.table(columns), saved := io.BytesIO())
    return saved.getvalue()


def zipped(*names):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return saved.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "typographic minus": CLEAN.replace("-", "−"),
    "plus sign": CLEAN.replace("45", "+45"),
    "declared delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "padding": CLEAN.replace(",", " , ").replace("\n", "\xa0\n"),
    "quotes": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing delimiter in data only": CLEAN.replace("\n", ",\n").replace("drink,", "drink"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "xlsx": workbook(data=ROWS),
    "xlsx with margins": workbook(data=[[], *[[None, *row] for row in ROWS]]),
    "xlsx with numbers as text": workbook(data=[list(map(str, row)) for row in ROWS]),
    "parquet": parquet(VALUES),
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped("study/data.csv", "__MACOSX/study/._data.csv"),
    "gzipped workbook": gzip.compress(workbook(data=ROWS)),
}
NOTED = {
    "cp1252": CLEAN.encode("cp1252"),
    "Study 7": "Study 7, second wave\n\n" + CLEAN,
    "Exported": "Exported,2024-01-05,\nBy,Ann,\n" + CLEAN,
    "Trial": workbook(data=[["Trial"], [], *ROWS]),
    "Source": CLEAN + "Source: the clinic\n",
    "Remark": workbook(data=[*ROWS, [], ["Remark"]]),
    "is in $": 'y,age,drink\n$1.25,31,café\n-$0.50,45,None\n"$1,234.50",52,tea\n',
    "is in €": "y;age;drink\n1,25 €;31;café\n(0,50 €);45;None\n1.234,50\xa0€;52;tea\n",
    "is in %": CLEAN.replace("31", "31%").replace("45", "45 %").replace("52", "52%"),
    "Total": CLEAN + "Total,128,\n",
    "row names": "".join(f'"{i or ""}",{line}\n' for i, line in enumerate(CLEAN.splitlines())),
    "as row names": "".join(f"r{i}," * bool(i) + f"{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "decimal marks": SEMICOLONS.replace(";", "\t"),
    "not 'about'": workbook(about=[["Read me"], ["first"]], data=ROWS),
    "index": pd.DataFrame(VALUES, index=[5, 3, 9]).to_parquet(),
}


@pytest.mark.parametrize("expected", [(), ("y", "age"), ("absent",), ("tea",)])
@pytest.mark.parametrize("name", SAME)
def test_same_table_without_remark(read, name, expected):
    frame = read(SAME[name], expected=expected)
    assert frame.to_dict("list") == VALUES
    assert frame["age"].dtype == np.float64
    assert frame.attrs["notes"] == []


@pytest.mark.parametrize("expected", [(), ("y", "age")])
@pytest.mark.parametrize("phrase", NOTED)
def test_same_table_with_a_note(read, phrase, expected):
    frame = read(NOTED[phrase], expected=expected)
    assert frame.to_dict("list") == VALUES
    [note] = frame.attrs["notes"]
    assert phrase in note


REFUSED = {
    "line 6 has 'old' in column 'age'.*--categorical": "Title\n\n" + CLEAN.replace("\n-0.5,45", "\n\n-0.5,old"),
    "line 4 has '4x'": CLEAN.replace("café", '"two\nlines"').replace("45", "4x"),
    "row 4 has '#DIV/0!'": workbook(data=[*ROWS[:2], [], ["#DIV/0!", 1, "a"], *ROWS[2:]]),
    "row 2 has 'low'": parquet({"y": ["1", "low", "3"]}),
    "line 2 has 'kg'.*units": CLEAN.replace("drink\n", "drink\nkg,years,\n"),
    "line 2 has '5%'.*mixes units": "a,b\n5%,1\n$7,2\n",
    r"line 2 has '\$1.50'.*--decimal '.'": "a;b;c\n$1.50;1,5;2,5\n",
    "line 3 has '€7'.*mixes units": "a,b\n5,1\n€7,2\n",
    r"line 2 has '\$1,234'.*--decimal": "a\tb\n$1,234\t1\n$12\t2\n",
    r"line 2 has '\(5\)'.*no unit": "a,b\n(5),1\n7,2\n",
    "line 3 has '2,5'.*--decimal ','": "a;b\n1.5;1\n2,5;2\n3.5;3\n",
    "line 2 has '1,234'.*1234 with a decimal point.*--decimal": "a\tb\n1,234\t1\n12\t2\n",
    "line 2 has '1.234'.*--decimal": "a\tb\n1.234\t1,2\n12\t2\n",
    "line 3 has '1.234'.*--decimal": "a;b\n12;1\n1.234;2\n",
    "line 3 .* has 4 cells, but the header has 3": CLEAN.replace("-0.5", "-0,5"),
    "line 2 .* has 3 cells, but the header has 2": "a,b\n7,5,1\n2,5,2\n4,5,3\n",
    "line 3 .* has 2 cells, but the header has 3": CLEAN.replace("45,", ""),
    "line 2 opens a quote": CLEAN.replace("café", '"café'),
    "line 3 opens a quote": CLEAN.replace("None", '"None').replace("tea", 'tea"'),
    "line 1 holds numbers.*header": CLEAN.partition("\n")[2],
    "column 2 holds values but has no name.*--exclude": CLEAN.replace("age", ""),
    "line 4 is not valid UTF-8.*--encoding": CLEAN.encode().replace(b"tea", b"th\xe9"),
    "no rows of data": "y,age\n",
    "is empty": "",
    "only blank rows": "\n,,\n",
    "archive or workbook is damaged": gzip.compress(CLEAN.encode())[:-12],
    "is not valid UTF-8 text": bytes(range(256)),
    "holds 2 files": zipped("data.csv", "other.csv"),
    "archive within archives": functools.reduce(lambda packed, _: gzip.compress(packed), range(5), CLEAN.encode()),
    "workbook is damaged": workbook(data=ROWS)[:-40],
    "Parquet file is damaged": parquet(VALUES)[:-9],
    "column 'tags' holds list": parquet({"tags": [[1], [2]]}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal_names_the_cause(read, message):
    with pytest.raises(InputError, match=f"data: .*{message}"):
        read(REFUSED[message])


@pytest.mark.parametrize(
    "options", [{"encoding": "klingon"}, {"encoding": "hex"}, {"delimiter": ";;"}, {"decimal": ";"}]
)
def test_bad_option(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        Format(**options)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1.234;1\n", Format(decimal=","))["a"].tolist() == [1234]
    assert read("a;b\n1.234;1\n", Format(decimal="."))["a"].tolist() == [1.234]
    assert read("чай,b\n1,2\n".encode("cp1251"), Format(encoding="cp1251")).columns[0] == "чай"
    assert read(CLEAN.replace(",", "~"), Format(delimiter="~")).to_dict("list") == VALUES
    assert read(workbook(data=[["a"], [1.234], ["2,5"]]), Format(decimal=","))["a"].tolist() == [1.234, 2.5]


def test_choice_of_sheet(read):
    book = workbook(codes=[["code", "meaning"], [1, "yes"]], data=ROWS)
    assert list(read(book)) == ["code", "meaning"]
    assert list(read(book, expected=["y"])) == list(read(book, Format(sheet="2"))) == list(VALUES)
    assert read(book, Format(sheet="Data")).attrs["notes"] == []
    with pytest.raises(InputError, match="'codes', 'data'"):
        read(book, Format(sheet="other"))


def test_expected_names_find_the_header_under_a_full_row(read):
    assert read("Outcome,Person,Habit\n" + CLEAN, expected=["age"]).to_dict("list") == VALUES


def test_columns_not_in_use_are_present_and_never_refused(read):
    content = 'y,stray,,doubt,day\n1,1,a,"1,234",2024-01-05\n2,2,b,5,01.02\n3,oops,c,6,\n'
    frame = read(content, in_use=lambda name: name == "y")
    assert list(frame) == ["y", "stray", "column 3", "doubt", "day"]
    assert frame["y"].tolist() == [1, 2, 3]


def test_na_is_missing_among_numbers_and_a_level_among_words(read):
    frame = read("x,region,ok,code\n1,NA,TRUE,007\nNA,EU,NA,NA\n3,,FALSE,7\n", categorical=["code"])
    assert frame.astype(object).where(frame.notna(), "?").to_dict("list") == {
        "x": [1, "?", 3],
        "region": ["NA", "EU", "?"],
        "ok": ["TRUE", "?", "FALSE"],
        "code": ["007", "?", "7"],
    }
    assert frame.attrs["notes"] == [
        "'NA' was read as a level of 'region'. If it means missing, pass --missing-codes NA."
    ]


@pytest.mark.parametrize("other", ["Yes", "yes.", "ｙｅｓ"])
def test_levels_that_look_alike_are_pointed_out(read, other):
    assert f"'yes' and {other!r}" in read(f"a,b\nyes,1\n{other},2\n").attrs["notes"][0]


def test_row_names_beside_two_columns_of_text(read):
    assert read(",a,b\nr1,u,v\nr2,w,x\n").to_dict("list") == {"a": ["u", "w"], "b": ["v", "x"]}


def test_a_level_called_total_is_kept(read):
    assert len(read("kind,y\nTotal,1\nPartial,2\nTotal,3\n")) == 3


def test_many_numbers_among_more_words_are_not_levels(read):
    with pytest.raises(InputError, match="line 2 has 'ND'.*30 such cells"):
        read("a,b\n" + "ND,1\n" * 30 + "".join(f"{i}.5,1\n" for i in range(12)))


def test_duplicated_names_are_not_renamed(read):
    assert list(read("a,b,a\n1,x,3\n")) == ["a", "b", "a"]


def test_what_only_a_late_block_shows(read, monkeypatch):
    monkeypatch.setattr(_scan, "_BLOCK_CHARACTERS", 100)
    start = "a;b;c\n" + "".join(f"{i};{i};u{i % 3}\n" for i in range(300))
    frame = read(start + "0,5;NA;v\n")
    assert frame["a"].tolist() == [*range(300), 0.5]
    assert frame["c"].tolist() == ["u0", "u1", "u2"] * 100 + ["v"]
    assert frame["b"].isna().tolist() == [False] * 300 + [True]
    with pytest.raises(InputError, match="line 302 has 'many' in column 'b'"):
        read(start + "1;many;v\n")


def test_typed_cells_of_workbooks_and_parquet(read):
    day = datetime(2024, 1, 5)
    assert read(workbook(data=[["day", "ok"], [day, True]])).iloc[0].tolist() == ["2024-01-05", "TRUE"]
    columns = {
        "count": pa.array([1, None], pa.int8()),
        "price": [Decimal("0.10"), Decimal("2.30")],
        "code": pa.array(["1", "2"]).dictionary_encode(),
        "tags": [[1], [2]],
    }
    frame = read(parquet(columns), in_use=lambda name: name != "tags")
    assert frame.astype(object).where(frame.notna(), -1).to_dict("list") == {
        "count": [1, -1],
        "price": [0.1, 2.3],
        "code": ["1", "2"],
        "tags": [-1, -1],
    }


@pytest.mark.parametrize(
    ("module", "limit", "name"),
    [
        (_source, "MAX_BYTES", "clean"),
        (_source, "MAX_CELLS", "clean"),
        (_source, "MAX_CELLS", "parquet"),
        (_workbook, "MAX_UNPACKED_BYTES", "xlsx"),
    ],
)
def test_limits(read, monkeypatch, module, limit, name):
    monkeypatch.setattr(module, limit, 8)
    with pytest.raises(InputError, match="the limit"):
        read(SAME[name])


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_the_limit_is_on_what_a_file_unpacks_to(read, monkeypatch, pack):
    monkeypatch.setattr(_source, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to over.*the limit"):
        read(pack(b"a,b\n" + b"1,2\n" * 10_000))


def test_a_long_quoted_cell_is_read_and_the_process_keeps_its_own_limit(read):
    before, essay = csv.field_size_limit(), "word, " * 50_000 + "end"
    assert read(f'a,b\n1,"{essay}"\n2,short\n')["b"].tolist() == [essay, "short"]
    assert csv.field_size_limit() == before


def test_parquet_checksums_are_verified(read):
    values = np.arange(100.0)
    pq.write_table(pa.table({"a": values}), saved := io.BytesIO(), write_page_checksum=True, compression=None)
    with pytest.raises(InputError, match="damaged.*checksum"):
        read(saved.getvalue().replace(values[50].tobytes(), values[51].tobytes()))


def test_parquet_is_measured_by_what_it_takes_in_memory(read, monkeypatch):
    monkeypatch.setattr(_source, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to over"):
        read(parquet({"a": np.zeros(100_000)}))
    # A text that recurs is held once.
    assert read(parquet({"a": ["long " * 1000 + "text"] * 1000}))["a"].nunique() == 1


def test_parquet_keeps_a_categorical_of_integers(read):
    frame = read(pd.DataFrame({"site": pd.Categorical([3, 70, 3, None]), "age": [1, 2, 3, 4]}).to_parquet())
    assert (frame["site"].cat.categories.tolist(), frame["site"].isna().sum()) == (["3", "70"], 1)
    assert frame["age"].dtype == np.float64


def test_path_that_is_no_file(tmp_path):
    with pytest.raises(InputError, match="absent.csv: cannot be read"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_pipe():
    out, into = os.pipe()
    os.write(into, CLEAN.encode())
    os.close(into)
    frame = read_table(f"/dev/fd/{out}")
    os.close(out)
    assert frame.to_dict("list") == VALUES


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=1), st.sampled_from([",.", ";,", "\t."]))
def test_floats_come_back_exactly(tmp_path_factory, rows, marks):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    pd.DataFrame([*rows, (0.5, 0.5)], columns=["a", "b"]).to_csv(path, index=False, sep=marks[0], decimal=marks[1])
    np.testing.assert_array_equal(read_table(path).to_numpy()[:-1], rows)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.lists(st.sampled_from([*',,;\t\n\n\n" .-é\0\ufeff', "a", "b", "1", "23", "NA", "Total"]), max_size=30))
@example(["a", ",", "b", "\n", "1", ",", "23"])
def test_any_text_gives_a_table_or_an_input_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes("".join(pieces).encode())
    try:
        frame = read_table(path, expected=["a"])
    except InputError:
        assert "".join(pieces) != "a,b\n1,23"
        return
    assert len(frame) > 0
    assert all(isinstance(name, str) and name for name in frame)


@settings(derandomize=True, deadline=2000, max_examples=300)
@given(
    st.sampled_from(list(SAME)),
    st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=3)), max_size=4),
    st.floats(0, 3),
)
@example("utf-16", [], 1.0)
def test_any_damage_gives_a_table_or_an_input_error(tmp_path_factory, name, changes, kept):
    content = SAME[name].encode() if isinstance(SAME[name], str) else SAME[name]
    for place, new in changes:
        content = content[: (at := int(place * len(content)))] + new + content[at + 1 :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content[: int(kept * len(content))])
    try:
        assert len(read_table(path)) > 0
    except InputError:
        assert changes or kept < 1

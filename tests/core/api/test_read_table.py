import os
import sys

import pandas as pd
import pytest

import mscrt_core as mscrt
from tests.notebook import having, register


class Json:
    def recognizes(self, path, start):
        return start.startswith(b"[{")

    def read(self, path, request):
        return pd.read_json(path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def test_a_file_is_read_with_its_options_and_notes(path):
    path.write_bytes(";zip;größe\nr1;007;1,5\nr2;010;2,5\n".encode("cp1252"))
    frame = mscrt.read_table(str(path), categorical="zip", encoding="cp1252")
    assert frame.to_dict("list") == {"zip": ["007", "010"], "größe": [1.5, 2.5]}
    assert any("row names" in note for note in frame.attrs["notes"])


def test_an_excluded_column_is_no_reason_to_refuse(path):
    path.write_text("a,b\n" + "".join(f"{k},{k}\n" for k in range(20)) + "20,oops\n")
    with pytest.raises(mscrt.InputError, match="oops"):
        mscrt.read_table(path)
    assert mscrt.read_table(path, exclude="b")["a"].sum() == 210


def test_a_plugin_adds_a_format_and_leaves_the_others(path):
    registry = register(mscrt.Registry(), "readers", "json", Json())
    path.write_text('[{"a": 1}, {"a": 2}]')
    with pytest.raises(mscrt.InputError, match="is JSON"):
        mscrt.read_table(path)
    assert mscrt.read_table(path, registry=registry)["a"].tolist() == [1, 2]
    path.write_text("a,b\n3,4\n")
    assert mscrt.read_table(path, registry=registry)["a"].tolist() == [3]


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
def test_choosing_a_reader_takes_nothing_from_a_pipe():
    out, into = os.pipe()
    os.write(into, b"a,b\n1,2\n")
    os.close(into)
    assert mscrt.read_table(f"/dev/fd/{out}").to_dict("list") == {"a": [1], "b": [2]}
    os.close(out)


def test_a_missing_or_faulty_reader_is_named(path):
    path.write_text("[{}]")
    with pytest.raises(mscrt.InputError, match="no plugin that is loaded.*tables"):
        mscrt.read_table(path, registry=mscrt.Registry([]))
    registry = register(mscrt.Registry([]), "readers", "json", having(Json, read=lambda *_: {}))
    with pytest.raises(mscrt.PluginError, match="reader 'json'.*returned a dict"):
        mscrt.read_table(path, registry=registry)
    with pytest.raises(mscrt.InputError, match="path must name a file"):
        mscrt.read_table(pd.DataFrame())

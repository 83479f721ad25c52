"""Graph and groups files, and the CSV files that the commands write."""

import csv

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mscrt_core import InputError
from mscrt_plugins.tables._pairs import read_graph, read_groups
from mscrt_plugins.tables._writing import write_csv

EDGES = [["NA", "007"], ["1.0", "None"], ["lone", None]]


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "pairs.csv").write_bytes(text.encode(encoding))
        return tmp_path / "pairs.csv"

    return saved


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "source,target\nNA,007\n1.0,None\nlone,\n",
        "source,target\nNA,007\n1.0,None\nlone",
        "Exported,today\n\nTarget ; Source ;weight\n007;NA;0,5\n\nNone; 1.0;1\n;lone;\n;;\n",
        '"","from","to"\n"1","NA","007"\n"2","1.0","None"\n"3","lone",""\n',
    ],
)
def test_graph_names_stay_text(saved, text, encoding):
    graph = read_graph(saved(text, encoding))
    assert list(graph) == ["source", "target"]
    assert graph.to_numpy().tolist() == EDGES


def test_graph_from_workbook_and_parquet(tmp_path):
    frame = pd.DataFrame(EDGES, columns=["source", "target"])
    frame.to_excel(tmp_path / "graph.xlsx", index=False)
    frame.to_parquet(tmp_path / "graph.parquet")
    assert read_graph(tmp_path / "graph.xlsx").to_numpy().tolist() == EDGES
    assert read_graph(tmp_path / "graph.parquet").to_numpy().tolist() == EDGES


def test_groups_keep_their_order_and_may_overlap(saved):
    groups = read_groups(saved("column,group\nb,2\nNA,01\na,2\nb,01\nb,2\n"))
    assert list(groups.items()) == [("2", ["b", "a"]), ("01", ["NA", "b"])]


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_graph, "a,b\nb,c\n", "header with the columns 'source' and 'target'.*starts with 'a', 'b'"),
        (read_graph, "source,target\na,b\n\n,c\n", "line 4 has the target 'c' but no source"),
        (read_graph, "source,target\na,b,c\n", "line 2 .* has 3 cells"),
        (read_graph, "source,target,target\na,b,c\n", "twice"),
        (read_groups, "column,group\na,1\nb,\n", "line 3 has 'b' but no group"),
        (read_groups, "column,group\na,Body\nb,body\n", "line 2 has the group 'Body' and line 3 has 'body'"),
        (read_groups, "column,group\n", "no groups"),
    ],
)
def test_refusal_names_the_cause(saved, reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(saved(text))


def test_written_text_is_no_formula_and_numbers_are_untouched(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "-a", " @b", "c-d"], "score": [-0.1, 1 / 3, 2.0, None]})
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        names, scores = zip(*csv.reader(file), strict=True)
    assert names == ("'=name", "'=1+1", "'-a", "' @b", "c-d")
    assert scores == ("score", "-0.1", repr(1 / 3), "2.0", "")


def test_unwritable_path(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / "absent" / "out.csv")


NAMES = st.text("ab0.é=+-@'\",;|\t\n ", min_size=1, max_size=5).map(lambda name: name.strip() or "a")


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.tuples(NAMES, st.none() | NAMES).map(list), max_size=5))
def test_written_graph_reads_back(tmp_path_factory, edges):
    path = tmp_path_factory.getbasetemp() / "graph.csv"
    write_csv(pd.DataFrame(edges, columns=["source", "target"]), path)
    assert read_graph(path).to_numpy().tolist() == edges

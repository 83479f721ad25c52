import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import mscrt_core as mscrt

NAMES = list("abcde")
PAIRS = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")]
MATRIX = nx.to_numpy_array(nx.Graph(PAIRS))
X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 5)), columns=NAMES)


class Spy:
    """A family that records the neighbours of the first target column."""

    def updates(self, covariates):
        self.seen = {column.name for column in covariates.layout.around(0)}
        return []


def neighbours(graph, target="c", X=X, y=None, **options):
    spy = Spy()
    y = np.arange(40.0) if y is None else y
    result = mscrt.crt(X, y, target, graph=graph, family=spy, statistic="maxcor", copies=1, **options)
    return spy.seen, result


@pytest.mark.parametrize(
    "graph",
    [
        PAIRS,
        np.array(PAIRS),
        [*PAIRS, ("c", "c"), ("c", "b")],
        pd.DataFrame(PAIRS, columns=["source", "target"]),
        pl.DataFrame(PAIRS, schema=["source", "target"], orient="row"),
        MATRIX,
        MATRIX.tolist(),
        np.triu(MATRIX) > 0,
        sparse.csr_array(MATRIX),
        sparse.coo_matrix(MATRIX),
        pd.DataFrame(MATRIX, NAMES, NAMES).iloc[::-1, [1, 0, 2, 4, 3]],
        nx.Graph(PAIRS),
        {"b": ["a", "c"], "d": ["c", "e"]},
        mscrt.band_graph(NAMES, 1),
        mscrt.block_graph(PAIRS),
    ],
)
def test_every_form_of_a_graph_is_read_alike(graph):
    assert neighbours(graph)[0] == {"b", "d"}


def test_a_matrix_may_leave_out_the_response():
    assert neighbours(MATRIX, X=X.assign(y=np.arange(40.0))[["y", *NAMES]], y="y")[0] == {"b", "d"}


def test_a_directed_graph_is_moralized():
    assert neighbours(nx.DiGraph([("c", "a"), ("e", "a"), ("b", "d")]))[0] == {"a", "e"}


def test_the_neighbours_of_a_left_out_part_are_joined():
    assert neighbours(PAIRS, "a", given=["d", "e"])[0] == {"d"}
    assert neighbours(PAIRS, exclude="d")[0] == neighbours(PAIRS, y="d")[0] == {"b", "e"}


def test_an_unmentioned_column_is_joined_to_all_and_reported():
    seen, result = neighbours(PAIRS[:3], "a")
    assert seen == {"b", "e"}
    assert "never mentions 'e'" in result.notes[0]
    assert neighbours(PAIRS[:3], "e")[0] == set("abcd")


@pytest.mark.parametrize("empty", [None, "", np.nan, pd.NA])
def test_an_empty_second_cell_declares_a_lone_node(empty):
    assert neighbours([*PAIRS[:3], ("e", empty)], "a")[0] == {"b"}


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([("a", "B")], "graph names 'B'.*Did you mean 'b'"),
        ([("a", "b", "c")], "pair of column names"),
        (np.eye(3), r"shape \(3, 3\), but X has 5"),
        (MATRIX * np.nan, "none missing"),
        (pd.DataFrame(PAIRS, columns=["parent", "child"]), "'source' and 'target'"),
        ("graph.csv", "read_csv"),
    ],
)
def test_a_bad_graph_is_refused(graph, message):
    with pytest.raises(mscrt.InputError, match=message):
        neighbours(graph)


def test_band_and_block_graphs():
    assert mscrt.band_graph(4, 2).to_numpy().tolist() == [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]]
    assert mscrt.block_graph({"x": ["a", "b"], "y": ["c"]}).to_numpy().tolist() == [["a", "b"], ["c", None]]


def test_a_learned_graph_never_sees_the_rows_under_test():
    class Rows(Spy):
        def updates(self, covariates):
            self.rows, self.layout = covariates.target[:, 0], covariates.layout
            return []

    wide = pd.DataFrame(np.random.default_rng(1).normal(size=(90, 12)))
    y, first, second = np.arange(90.0), Rows(), Rows()
    options = {"graph": "learn", "statistic": "maxcor", "copies": 1, "rng": 0}
    result = mscrt.crt(wide, y, 0, family=first, **options)
    assert result.rows == len(first.rows) == 60
    assert "learned from a random 30 of the 90 rows" in result.warnings[0]
    assert "misses no true edge" in result.warnings[0]
    wide.loc[wide[0].isin(first.rows)] = np.outer(first.rows, np.ones(12))
    mscrt.crt(wide, y, 0, family=second, **options)
    assert first.layout.around(0) == second.layout.around(0)


def test_a_graph_is_learned_from_unlabeled_rows_if_there_are_any():
    _, result = neighbours("learn", unlabeled=X + 1)
    assert (result.rows, result.unlabeled_rows) == (40, 0)
    assert "the 40 unlabeled rows" in result.warnings[0]

"""pgmpy's own searches and scores, with our test. Each absent edge is found with at most the level's chance."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import mscrt_core as mscrt
from mscrt_core.pgmpy import CRT

discovery = pytest.importorskip("pgmpy.causal_discovery", reason='it needs pgmpy: pip install ".[pgmpy]"')
LEVEL = 0.005


@pytest.fixture(scope="module")
def curved():
    """a → c ← b and c → d, through curves that leave no correlation."""
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 250))
    c = c / 2 + a**2 - b**2
    return pd.DataFrame({"d": d / 3 + np.abs(c), "c": c, "b": b, "a": a})


@pytest.mark.filterwarnings("ignore:Testing the columns")
def test_pc_orients_a_curved_collider(curved):
    search = discovery.PC(ci_test=CRT(curved, rng=0), significance_level=LEVEL, show_progress=False)
    assert set(clone(search).fit(curved).causal_graph_.edges) == {("a", "c"), ("b", "c"), ("c", "d")}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Testing the columns")
@pytest.mark.parametrize("rule", ["pvalue", "effect"])
def test_pc_orients_by_pvalue_or_by_strength(curved, rule):
    table = curved[["a", "b", "c"]]
    search = discovery.PC(ci_test=CRT(table, rng=0), significance_level=LEVEL, orient_rule=rule, show_progress=False)
    assert set(search.fit(table).causal_graph_.edges) == {("a", "c"), ("b", "c")}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_older_pc_takes_text_columns_in_other_processes():
    from pgmpy.estimators import PC

    rng = np.random.default_rng(0)
    colour = rng.choice(["red", "green", "blue"], 300)
    size = 2.0 * (colour == "green") + rng.normal(size=300)
    table = pd.DataFrame({"colour": colour, "size": size, "odd": np.abs(size - 1) + rng.normal(size=300) / 2 > 1})
    table = table.astype({"colour": "category", "odd": "category"})
    options = {"significance_level": LEVEL, "return_type": "skeleton", "show_progress": False, "n_jobs": 2}
    skeleton, _ = PC(table).estimate(ci_test=CRT(table, rng=0), **options)
    assert set(map(frozenset, skeleton.edges)) == {frozenset(["colour", "size"]), frozenset(["size", "odd"])}


def test_a_score_reads_the_pvalues():
    from pgmpy.base import DAG
    from pgmpy.metrics import ImpliedCIs

    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1), columns=list("abc"))
    test = CRT(table, statistic="lm-ssr", rng=0)
    score = ImpliedCIs(ci_test=test, show_progress=False)
    right, wrong = (score.evaluate(table, DAG(edges)) for edges in (["ab", "bc"], ["ac", "cb"]))
    assert wrong["p-value"].item() < 1e-4 < 0.005 < right["p-value"].item()


def test_fishers_c_rejects_a_graph_that_lacks_one_strong_edge():
    """Were the 9 true nulls' p-values often 1, and the false one's 0.005, their sum would look too good."""
    from pgmpy.base import DAG
    from pgmpy.metrics import FisherC

    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 5)), columns=list("abcde"))
    table["b"] += 2 * table["a"]
    empty, right = DAG(), DAG(["ab"])
    for graph in (empty, right):
        graph.add_nodes_from(table.columns)
    score = FisherC(ci_test=CRT(table, rng=0), show_progress=False)
    assert score.evaluate(table, empty) < 0.05 < score.evaluate(table, right)


def test_the_pvalues_of_true_nulls_are_uniform():
    """A valid test fails 1 time in 100. Doubling the smaller of two p-values would put a third of them at 1."""
    from scipy.stats import kstest

    test = CRT(pd.DataFrame(np.random.default_rng(0).normal(size=(100, 200))), rng=0)
    assert kstest([test.run_test(j, j + 100)[1] for j in range(100)], "uniform").pvalue > 0.01


def test_gaps_reach_the_test_once_the_search_lets_them_pass():
    from pgmpy.causal_discovery import PC
    from sklearn import config_context

    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1), columns=list("abc"))
    table.loc[:9, "b"] = np.nan
    search = PC(ci_test=CRT(table, missing="drop", rng=0), significance_level=0.01, show_progress=False)
    with config_context(assume_finite=True):
        edges = search.fit(table).skeleton_.edges
    assert set(map(frozenset, edges)) == {frozenset("ab"), frozenset("bc")}


def test_an_array_has_the_names_that_pgmpy_gives_it():
    walk = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1)
    search = discovery.PC(ci_test=CRT(walk, statistic="lm-ssr", rng=0), significance_level=LEVEL, show_progress=False)
    assert set(search.fit(walk).skeleton_.edges) == {("x0", "x1"), ("x1", "x2")}


def test_threads_and_the_order_of_the_names_change_no_answer():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)), columns=[("a", 0), ("a", 1), "b", 7])
    pairs = list(combinations(table.columns, 2))
    one, other = (CRT(table, statistic="lm-ssr", rng=0) for _ in range(2))
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda pair: one.run_test(*pair), pairs)) == [other.run_test(y, x) for x, y in pairs]


def test_a_wrong_call_is_refused(curved):
    test = CRT(curved, copies=99)
    with pytest.raises(mscrt.InputError, match="'e', which is not a column"):
        test("a", "e", [])
    with pytest.raises(mscrt.InputError, match="'a' twice"):
        test("a", "b", ["a"])
    with pytest.raises(mscrt.InputError, match="at least 100 copies"):
        test("a", "b", [], significance_level=0.01)
    with pytest.raises(mscrt.InputError, match="same table"):
        test("a", "b", [], data=curved[:100])

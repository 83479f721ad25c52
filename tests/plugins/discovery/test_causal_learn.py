"""causal-learn's own PC algorithm, with our test. A false edge has a chance of at most alpha for each absent pair."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.cit import CIT

import mscrt_core as mscrt
from mscrt_core.causal_learn import register
from tests.support import load

ALPHA = 0.005


def arcs_and_edges(data, **options):
    matrix = pc(data, ALPHA, indep_test=register(alpha=ALPHA, rng=0, **options), show_progress=False).G.graph
    arcs = set(zip(*np.nonzero((matrix == -1) & (matrix.T == 1)), strict=True))
    return arcs, {frozenset(pair) for pair in zip(*np.nonzero(matrix), strict=True)}


def test_pc_orients_a_gaussian_collider():
    data = np.random.default_rng(0).normal(size=(400, 4))
    data[:, 2] += data[:, 0] + data[:, 1]
    data[:, 3] += data[:, 2]
    arcs, edges = arcs_and_edges(data, copies=399)
    assert arcs == {(0, 2), (1, 2), (2, 3)}
    assert len(edges) == 3


@pytest.mark.slow
def test_pc_finds_the_skeleton_of_part_of_alarm():
    names = ["HYP", "LVF", "LVV", "CVP", "PCWP"]
    codes = np.column_stack([pd.factorize(column)[0] for _, column in load("alarm")[names].items()])
    _, edges = arcs_and_edges(codes, statistic="g2", categorical=range(5), copies=399)
    arcs = [pair for pair in load("alarm_arcs").to_numpy() if set(pair) <= set(names)]
    assert edges == {frozenset(map(names.index, pair)) for pair in arcs}


def test_the_smallest_pvalue_lies_below_alpha():
    x = np.random.default_rng(0).normal(size=50)
    test = CIT(np.column_stack([x, 2 * x]), register(alpha=0.0005, statistic="maxcor", rng=0))
    assert test(0, 1) == test(1, 0, []) < 0.0005 / 10


def test_too_few_copies_are_refused():
    with pytest.raises(mscrt.InputError, match="at least 100 copies"):
        register(alpha=0.01, copies=99)


def test_one_cache_file_never_serves_other_data_or_options(tmp_path, monkeypatch):
    def pvalue(data, **options):
        name = register(**({"alpha": 0.05, "statistic": "lm-ssr", "rng": 0} | options))
        test = CIT(data, name, cache_path=str(tmp_path / "cache.json"))
        found, test.last_time_cache_saved = test(0, 1), 0
        test.save_to_local_cache()
        return found

    apart = np.random.default_rng(0).normal(size=(600, 2))
    alike = apart.copy()
    alike[5:-5, 1] += alike[5:-5, 0]
    assert str(apart) == str(alike)
    assert (pvalue(apart) > 0.01, pvalue(alike), pvalue(alike, copies=99)) == (True, 0.001, 0.01)
    assert pvalue(alike, statistic=lambda x, _, y: -abs(x[:, 0] @ y)) == 1
    assert pvalue(alike, statistic=lambda x, _, y: abs(x[:, 0] @ y)) == 0.001
    monkeypatch.setattr("mscrt_plugins.discovery._search.run_test", None)
    assert pvalue(alike) == 0.001


def test_each_kind_of_warning_is_given_once():
    data = np.random.default_rng(0).normal(size=(200, 4))
    data[:, :2], data[7, 3] = data[:, :2] > 0, 5000.5
    test = CIT(data, register(alpha=0.99, copies=39, rng=0))
    with pytest.warns(mscrt.ValidityWarning, match="Testing the columns") as caught:
        assert all(test(0, 1, given) > 0 for given in ([2], [3], [2, 3]))
    assert [("not exact" in str(each.message), "5000.5" in str(each.message)) for each in caught] == [(1, 0), (0, 1)]


def test_a_result_and_a_search_reach_another_process():
    walk = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1)
    test = register("travelling", alpha=0.01, statistic="lm-ssr", rng=0)
    search = joblib.delayed(pc)(walk, 0.01, test, show_progress=False)
    (found,) = joblib.Parallel(n_jobs=2, backend="loky")([search])
    found = pickle.loads(pickle.dumps(found))
    assert (found.G.get_num_edges(), found.ci_test(0, 2, [1]) > 0.01) == (2, True)


def test_the_search_that_would_test_again_linearly_is_refused():
    with pytest.raises(mscrt.InputError, match="mvpc=True"):
        pc(np.eye(9)[:, :3], 0.05, register(alpha=0.05, missing="drop"), mvpc=True, show_progress=False)

"""The discrete family, against exact tests and enumeration."""

from collections import Counter
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import mscrt_core as mscrt
from mscrt_core.arrays import strata
from mscrt_plugins.discrete._kernels import refine
from tests.support import FALSE_ALARM, holds_level, is_uniform, load


def matches(x_target, x_given, y):
    return x_target[:, 0] @ y


def agrees(result, exact, copies):
    """Whether the copies that reach the data fit the exact p-value, with false-alarm rate FALSE_ALARM."""
    return stats.binomtest(round(result.pvalue * (copies + 1)) - 1, copies, exact).pvalue > FALSE_ALARM


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    arrays(float, st.tuples(st.integers(1, 60), st.just(2)), elements=st.sampled_from([0.0, -0.0, 1, 3e8, 1e-9, -2]))
)
def test_hashed_strata_are_the_sorted_ones(values):
    hashed, expected = refine(strata(values[:, :1]), values[:, 1].copy()), strata(values)
    assert np.array_equal(hashed[:, None] == hashed, expected[:, None] == expected)
    assert hashed.max() == expected.max()


def test_approaches_fishers_exact_test():
    x, y = np.repeat([0, 0, 1, 1], [12, 6, 5, 9]), np.repeat([0, 1, 0, 1], [12, 6, 5, 9])
    result = mscrt.crt(pd.DataFrame({"x": x}), y, "x", statistic=matches, copies=20_000, rng=0)
    assert result.family == "discrete"
    assert result.exact
    assert agrees(result, stats.fisher_exact([[12, 6], [5, 9]], alternative="greater").pvalue, 20_000)


def test_approaches_the_exact_cochran_mantel_haenszel_test():
    rng = np.random.default_rng(1)
    z = rng.integers(4, size=70)
    x = rng.random(70) < 0.2 + 0.2 * z
    y = rng.random(70) < 0.1 + 0.2 * z + 0.15 * x
    law = np.ones(1)
    for rows in (z == level for level in range(4)):
        law = np.convolve(law, stats.hypergeom.pmf(np.arange(rows.sum() + 1), rows.sum(), x[rows].sum(), y[rows].sum()))
    result = mscrt.crt(pd.DataFrame({"x": x, "z": z}), y, "x", statistic=matches, copies=20_000, rng=0)
    assert agrees(result, law[np.sum(x & y) :].sum(), 20_000)


def test_a_tiny_chain_reaches_its_enumerated_law():
    X = pd.DataFrame(
        {"c": [0, 0, 0, 1, 1, 1], "a": [0, 0, 1, 0, 1, 1], "b": [0, 1, 1, 0, 0, 1], "d": [0, 0, 1, 1, 0, 1]}
    )

    def tables(a, b):
        return [Counter(zip(u, v, strict=True)) for u, v in [(X.c, a), (a, b), (b, X.d)]]

    def moves(a, b):
        yield from ((new, b) for new in set(permutations(a)) if _cells(new, X.c, b) == _cells(a, X.c, b))
        yield from ((a, new) for new in set(permutations(b)) if _cells(new, a, X.d) == _cells(b, a, X.d))

    reached, frontier = set(), {(tuple(X.a), tuple(X.b))}
    while frontier:
        reached |= frontier
        frontier = {new for state in frontier for new in moves(*state)} - reached
    assert len(reached) > 10
    assert all(tables(*state) == tables(X.a, X.b) for state in reached)
    graph = [("c", "a"), ("a", "b"), ("b", "d")]
    copies = mscrt.sample_copies(X, ["a", "b"], graph=graph, family="discrete", copies=6000, sweeps=60, rng=0)
    seen = Counter((tuple(a), tuple(b)) for a, b in copies.astype(int).transpose(0, 2, 1))
    assert set(seen) == reached
    assert stats.chisquare(list(seen.values())).pvalue > FALSE_ALARM


def _cells(*columns):
    return Counter(zip(*columns, strict=True))


def test_without_a_graph_rows_move_together_and_keep_their_labels():
    X, _ = mscrt.family("discrete").simulate(200, np.random.default_rng(0))
    for a, b in mscrt.sample_copies(X, ["a", "b"], copies=3, rng=0).transpose(0, 2, 1):
        assert _cells(a, b, X.c, X.d) == _cells(X.a, X.b, X.c, X.d)
        assert np.mean(a != X.a) > 0.3


def test_joint_admits_a_continuous_target():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.exponential(size=50), "z": rng.integers(3, size=50)})
    copy = mscrt.sample_copies(X, "a", family=mscrt.family("discrete", joint=True), copies=1, rng=0)[0, :, 0]
    assert _cells(copy, X.z) == _cells(X.a, X.z)
    assert np.mean(copy != X.a) > 0.7
    with pytest.raises(mscrt.InputError, match="'a' is continuous.*mixed"):
        mscrt.sample_copies(X, "a", family="discrete")
    with pytest.raises(mscrt.InputError, match="joint.*True, False or"):
        mscrt.family("discrete", joint="no")


def test_seventy_binary_neighbours_do_not_overflow():
    # The rows differ only in the first and the last columns, one of which a 64-bit code would lose.
    rng = np.random.default_rng(0)
    X = pd.DataFrame(np.tile(rng.integers(2, size=(120, 1)), 70))
    X[0], X[69] = rng.integers(2, size=(2, 120))
    X["x"] = rng.random(120) < 0.1 + 0.4 * X[0] + 0.4 * X[69]
    for target, graph in [(["x"], None), (list(X), [("x", j) for j in range(70)])]:
        state = mscrt.sample_copies(X, target, graph=graph, copies=1, rng=0)[0]
        if graph is None:
            assert _cells(state[:, 0], X[0], X[1], X[69]) == _cells(X.x, X[0], X[1], X[69])
        else:
            assert all(_cells(state[:, -1], state[:, j]) == _cells(X.x, X[j]) for j in range(70))
        assert not np.array_equal(state, X[target].to_numpy(float))


def test_singleton_strata_give_one_and_the_reason():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(2, size=(100, 71)))
    result = mscrt.crt(X, X[0].to_numpy(), [0], family="discrete", statistic="g2", copies=19, rng=0)
    assert (result.pvalue, result.mobility) == (1, 0)
    assert any("singleton" in warning and "graph" in warning and "ising" in warning for warning in result.warnings)


def test_a_constant_target_gives_one():
    X = pd.DataFrame({"x": True, "z": [0, 1, 2] * 10})
    assert mscrt.crt(X, [0, 1] * 15, "x", statistic="g2", copies=19, rng=0).pvalue == 1


def test_copies_do_not_depend_on_how_levels_are_coded():
    X, graph = mscrt.family("discrete").simulate(80, np.random.default_rng(0))
    codes = np.array([3, 70, 1_000_000])
    plain = mscrt.sample_copies(X, ["b", "d"], graph=graph, copies=5, rng=0)
    coded = mscrt.sample_copies(X.assign(b=codes[X.b], c=X.c * 1e-8), ["b", "d"], graph=graph, copies=5, rng=0)
    assert np.array_equal(codes[plain[:, :, 0].astype(int)], coded[:, :, 0])


@pytest.mark.parametrize("with_graph", [True, False])
def test_ranks_are_uniform(with_graph):
    def pvalue(seed):
        rng = np.random.default_rng(seed)
        X, graph = mscrt.family("discrete").simulate(80, rng)
        y = 2 * X.c + X.d + rng.normal(size=80)
        options = {"graph": graph if with_graph else None, "statistic": matches, "copies": 19, "rng": seed}
        return mscrt.crt(X, y, ["b", "a"], **options).randomized_pvalue

    assert is_uniform([pvalue(seed) for seed in range(150)])


@pytest.mark.slow
def test_alarm_arcs_are_found():
    data, graph = load("alarm"), load("alarm_graph")
    for parent, child in [("LVV", "CVP"), ("HR", "CO"), ("DISC", "VTUB"), ("PMB", "PAP")]:
        assert mscrt.crt(data, child, parent, graph=graph, statistic="g2", copies=99, rng=0).pvalue == 0.01


@pytest.mark.slow
def test_alarm_independences_hold_their_level():
    # Only six tests share any rows, and each has its own pair, so that the p-values are all but independent.
    data, graph = load("alarm"), load("alarm_graph")
    joined = {frozenset(edge) for edge in graph.to_numpy()}
    near = {a: {b for b in data if frozenset((a, b)) in joined} for a in data}
    confounded = [(a, b) for a in data for b in data if a != b and b not in near[a] and near[a] & near[b]]
    rng, pvalues = np.random.default_rng(0), []
    for seed in range(300):
        rows = data[100 * (seed % 50) : 100 * (seed % 50) + 100]
        a, b = next(pair for pair in rng.permutation(confounded).tolist() if rows[pair].nunique().min() > 1)
        pvalues.append(mscrt.crt(rows, b, a, graph=graph, statistic="g2", copies=99, rng=seed).randomized_pvalue)
    assert is_uniform(pvalues)
    assert holds_level(pvalues)

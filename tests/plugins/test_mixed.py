"""The mixed family: which update each column gets, and how well the approximate one holds its level."""

from collections import Counter
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, softmax

import mscrt_core as mscrt
from mscrt_core.arrays import span
from mscrt_plugins.mixed._kernels import swap_levels
from mscrt_plugins.mixed._logistic import regress
from tests.benchmarks.discrete import covariance, treatment_design
from tests.support import FALSE_ALARM, fails_level, holds_level, is_rare, is_uniform, load


def table(rows=150, seed=0):
    rng = np.random.default_rng(seed)
    age, sex = rng.normal(50, 10, rows), rng.integers(2, size=rows)
    dose = rng.binomial(2, expit((age - 50) / 10))
    arm = np.array(list("pqr"))[(np.outer(age - 50, [0, 0.1, -0.1]) + rng.gumbel(size=(rows, 3))).argmax(axis=1)]
    return pd.DataFrame({"age": age, "sex": sex, "dose": dose, "arm": arm, "marker": dose + rng.normal(size=rows)})


def run(X, target, y=None, **options):
    y = np.random.default_rng(9).normal(size=len(X)) if y is None else y
    return mscrt.crt(X, y, target, **{"family": "mixed", "statistic": covariance, "copies": 19, "rng": 0, **options})


def sample(X, target, **options):
    return mscrt.sample_copies(X, target, family="mixed", rng=0, **options)


def cells(*columns):
    return Counter(zip(*columns, strict=True))


def findings(result):
    return [finding for finding in (*result.warnings, *result.notes) if "logistic model" in finding]


@pytest.mark.parametrize("target", [["dose"], ["arm"], ["dose", "arm"], ["dose", "marker"]])
def test_permutes_discrete_columns_and_flags_the_approximation(target):
    X = table()
    result = run(X, target)
    assert (result.family, result.exact) == ("mixed", False)
    assert "logistic" in result.assumption
    assert result.mobility > 0.2
    for copy in sample(X, target, copies=3):
        assert Counter(copy[:, 0]) == Counter(X[target[0]])


def test_columns_that_are_not_neighbours_each_get_an_exact_update():
    X = table()
    graph = [("marker", "age"), ("arm", "sex"), ("age", "sex"), ("dose", "age")]
    assert run(X, ["marker", "arm"], graph=graph).exact
    marker, arm = sample(X, ["marker", "arm"], graph=graph, copies=1)[0].T
    assert cells(arm, X.sex) == cells(X.arm, X.sex)
    assert marker @ X.age == pytest.approx(X.marker @ X.age)
    assert not set(marker) & set(X.marker)


def test_both_kinds_move_as_whole_rows_among_discrete_neighbours():
    X = table().drop(columns="age")
    assert run(X, ["marker", "dose"]).exact
    marker, dose = sample(X, ["marker", "dose"], copies=1)[0].T
    assert cells(marker, dose, X.sex, X.arm) == cells(X.marker, X.dose, X.sex, X.arm)
    assert np.mean(marker != X.marker) > 0.8


def test_singleton_strata_fall_back_on_one_update_for_each_column():
    X = table()[["marker", "dose"]].join(pd.DataFrame(np.random.default_rng(0).integers(2, size=(150, 12))))
    result = run(X, ["marker", "dose"])
    assert not result.exact
    assert result.mobility > 0.3


def test_swaps_reach_their_enumerated_law():
    rng = np.random.default_rng(0)
    terms, log_odds, start = rng.normal(size=(5, 2)) * 0.5, rng.normal(size=(5, 3)) * 0.5, (0, 1, 1, 1, 2)
    centre, states = rng.normal(size=(3, 2)) * 0.3, sorted(set(permutations(start)))
    density = [
        log_odds[range(5), state].sum() - np.sum((np.eye(3)[list(state)].T @ terms - centre) ** 2) / 2
        for state in states
    ]
    codes = np.tile(start, (20_000, 1))
    swap_levels(codes, terms, log_odds, centre, 100, rng)
    seen = Counter(map(tuple, codes.tolist()))
    assert stats.chisquare([seen[state] for state in states], softmax(density) * len(codes)).pvalue > FALSE_ALARM


@pytest.mark.parametrize("column", ["sex", "dose"])
def test_the_fit_is_statsmodels(column):
    X = table(400)
    terms = span(X[["age", "marker"]].to_numpy())
    expected = sm.MNLogit(X[column].to_numpy(), terms * 20).fit(disp=0).predict()
    assert softmax(terms @ regress(terms, X[column].to_numpy(), 1e8), axis=1) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("target", [["dose"], ["dose", "marker"]])
def test_copies_stay_near_the_observed_sums(target):
    X = table(400)
    copies = sample(X, target, copies=100)
    marker = copies[:, :, 1] if len(target) == 2 else X.marker.to_numpy()
    for now, before in [(X.age.to_numpy(), X.age), (marker, X.marker)]:
        drift = np.vecdot(copies[:, :, 0], now) - X.dose @ before
        assert np.sqrt(np.mean(drift**2)) < 0.3 * X.dose.std() * before.std() * 20


def test_copies_do_not_depend_on_units():
    X = table()
    rescaled = X.assign(age=X.age * 1e-8, marker=X.marker * 1e3 + 1e8)
    first, second = (sample(each, ["dose", "arm"], copies=5) for each in (X, rescaled))
    assert np.array_equal(first, second)


def test_redundant_neighbours_and_a_level_seen_once_are_served():
    X = table().assign(twice=lambda X: 2 * X.marker, constant=1.0, again=lambda X: 3 * X.age)
    X.loc[0, "arm"] = "lone"
    assert run(X, ["arm", "marker", "twice"]).mobility > 0.1


@pytest.mark.slow
def test_holds_its_level_under_confounding_that_breaks_a_shuffle():
    data = [treatment_design(100, 2, "mild", 0, np.random.default_rng(seed)) for seed in range(300)]
    assert holds_level([run(X, "x", y, rng=seed).pvalue for seed, (X, y) in enumerate(data)])
    assert fails_level([run(X, "x", y, given=[], rng=seed).pvalue for seed, (X, y) in enumerate(data[:20])])


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "columns"), [("strong", 2), ("curved", 3), ("product", 4), ("mild", 30)])
def test_holds_its_level_and_seldom_warns(shape, columns):
    data = (treatment_design(150, columns, shape, 0, np.random.default_rng(seed)) for seed in range(300))
    results = [run(X, "x", y, rng=seed) for seed, (X, y) in enumerate(data)]
    assert holds_level([result.pvalue for result in results])
    assert is_rare([bool(findings(result)) for result in results])


@pytest.mark.slow
def test_ranks_are_uniform_for_a_target_of_both_kinds():
    def pvalue(seed):
        rng = np.random.default_rng(seed)
        X, graph = mscrt.family("mixed").simulate(100, rng)
        y = X.age + rng.normal(size=100)
        return run(X, ["treated", "marker"], y, graph=graph, statistic="lm-ssr", rng=seed).randomized_pvalue

    assert is_uniform([pvalue(seed) for seed in range(250)])


def test_finds_a_treatment_effect():
    X, y = treatment_design(200, 2, "mild", 0.6, np.random.default_rng(0))
    assert run(X, "x", y, statistic="lm-ssr", copies=199).pvalue == 0.005


def test_copies_keep_one_product_among_too_many_to_hold_them_all():
    X, _ = treatment_design(200, 12, "product", 0, np.random.default_rng(0))
    copies, product = mscrt.sample_copies(X, "x", family="mixed", copies=20, rng=0)[:, :, 0], (X.z0 * X.z1).to_numpy()
    assert (copies @ product).mean() == pytest.approx(X.x @ product, rel=0.1)
    assert np.mean(copies != X.x.to_numpy()) > 0.15


def test_warns_of_a_column_computed_from_a_neighbour():
    data = load("birthwt")
    assert "without error" in findings(run(data, "low"))[0]
    assert not findings(run(data.drop(columns=["low", "bwt"]), "smoke"))


def test_too_many_neighbours_are_refused_with_the_ways_out():
    X, _ = treatment_design(40, 30, "mild", 0, np.random.default_rng(0))
    with pytest.raises(mscrt.InputError, match="'x'.*30 terms.*graph"):
        run(X, "x")


def test_needs_another_plugin_only_where_it_delegates():
    alone = mscrt.Registry(["mixed"])
    assert run(table(), "dose", registry=alone).mobility > 0.2
    with pytest.raises(mscrt.InputError, match="gaussian"):
        run(table(), ["dose", "marker"], registry=alone)


def test_learns_a_graph_of_both_kinds():
    found = {frozenset(edge) for edge in mscrt.learn_graph(table(1000)).to_numpy()}
    assert found >= {frozenset(edge) for edge in [("age", "dose"), ("age", "arm"), ("dose", "marker")]}
    assert (
        frozenset(("age", "marker"))
        not in mscrt.learn_graph(table(1000), penalty=0.5).apply(frozenset, axis=1).tolist()
    )

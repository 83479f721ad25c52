"""Goodness of fit and graph learning."""

from itertools import combinations, permutations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.covariance import graphical_lasso

import mscrt_core as mscrt
from mscrt_plugins.gaussian._learning import fit_graphical_lasso
from tests.support import is_uniform, load

STATISTICS = ["f-sum", "f-max", "prc", "erc", "glr-l1"]
REFERENCE = {
    "stocks": [8953.237926, 15.59589009, 1972.916282, 1475.32221, -16798.92],
    "rain": [2774.341294, 17.40631301, 569.3095431, 472.9800118, 860.3407],
}
CHAIN = mscrt.band_graph(6, 1)


def chain(seed, rows=40):
    return np.random.default_rng([4, seed]).normal(size=(rows, 6)).cumsum(axis=1)


def score(X, graph, statistic):
    return mscrt.goodness_of_fit(X, graph, statistic=statistic, copies=1, rng=0).statistic


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("name", REFERENCE)
def test_the_authors_values(name, statistic):
    observed = score(load(name).drop(columns="DIA", errors="ignore"), load(f"{name}_graph"), statistic)
    expected = REFERENCE[name][STATISTICS.index(statistic)]
    assert observed == pytest.approx(expected, rel=1e-3 if statistic == "glr-l1" else 1e-6)


def test_the_statistics_agree_with_statsmodels():
    X, near = chain(0), [{j for j in (i - 1, i + 1) if 0 <= j < 6} for i in range(6)]
    X[:, 5] += X[:, 0]

    def added(i, j, others):
        return sm.OLS(X[:, i], sm.add_constant(X[:, [*others, j]])).fit()

    f = [added(i, j, near[i]).tvalues[-1] ** 2 for i, j in permutations(range(6), 2) if abs(i - j) > 1]
    p = np.array([added(i, j, near[i] | near[j]).pvalues[-1] for i, j in combinations(range(6), 2) if j - i > 1])
    expected = [sum(f), max(f), np.square(stats.norm.ppf(p[p < 0.1] / 2)).sum()]
    assert [score(X, CHAIN, statistic) for statistic in STATISTICS[:3]] == pytest.approx(expected)


def test_a_true_graph_gives_uniform_pvalues():
    results = (mscrt.goodness_of_fit(chain(seed), CHAIN, copies=9, rng=seed) for seed in range(200))
    assert is_uniform([result.randomized_pvalue for result in results])


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_failing_graph_names_its_missing_edge(statistic):
    X = np.random.default_rng(0).normal(size=(200, 6))
    X[:, 4] += X[:, 1]
    result = mscrt.goodness_of_fit(X, CHAIN, statistic=statistic, copies=39, rng=0)
    assert (result.pvalue, result.missing_edges[0]) == (1 / 40, (1, 4))
    assert "1 - 4" in str(result)


def test_a_complete_graph_cannot_fail():
    result = mscrt.goodness_of_fit(chain(0), mscrt.band_graph(6, 5), copies=9)
    assert (result.pvalue, result.missing_edges) == (1, ())
    assert "cannot fail" in result.warnings[0]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [(4, {}, "at least 5 rows"), (40, {"statistic": "lm-ssr"}, "needs a response"), (40, {"graph": None}, "the graph")],
)
def test_bad_checks_are_refused(rows, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.goodness_of_fit(chain(0, rows), **({"graph": CHAIN} | options))


def test_the_graphical_lasso_agrees_with_scikit_learn():
    correlation = np.corrcoef(chain(0).T)
    expected, _ = graphical_lasso(correlation, 0.2, tol=1e-8, enet_tol=1e-10)
    np.testing.assert_allclose(fit_graphical_lasso(correlation, 0.2 * (1 - np.eye(6)), 1e-9)[0], expected, atol=1e-6)


def edges(frame):
    return set(map(frozenset, frame.dropna().to_numpy()))


def test_a_learned_graph_holds_the_true_one_and_its_blocks():
    X = np.column_stack([chain(0, 300), np.ones(300)])
    learned = mscrt.learn_graph(X)
    assert edges(CHAIN) <= edges(learned)
    assert learned.iloc[-1].tolist() == [6, None]
    assert edges(mscrt.learn_graph(X, penalty=1, blocks=[[0, 5]])) == {frozenset([0, 5])}


def test_the_papers_stock_graph_is_recovered():
    sectors = {name: rows["column"] for name, rows in load("stocks_sectors").groupby("group")}
    learned = mscrt.learn_graph(load("stocks"), exclude="DIA", penalty=0.15, blocks=sectors)
    assert len(edges(learned) ^ edges(load("stocks_graph"))) < 10

"""What the adapters share. Seeded tests of strong effects fail by chance less than once in 1,000 seeds."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mscrt_core as mscrt
from mscrt_plugins._fitting import adjusting
from mscrt_plugins.discovery._search import Search
from tests.support import holds_level


def verdict(data, first=0, second=1, given=(), level=0.05, **options):
    search = Search({"rng": 0} | options)
    return search.test(search.read(data), [first], [second], list(given), level)


@pytest.fixture(scope="module")
def table():
    z, *noise = np.random.default_rng(0).normal(size=(5, 120))
    return np.column_stack([np.sin(2 * z) + noise[0], z**2 + noise[1], z, noise[2], z + noise[3]])


def test_a_kept_fit_changes_no_pvalue(table, monkeypatch):
    fitted, fit = [], adjusting.fit
    monkeypatch.setattr(adjusting, "fit", lambda *arguments, **more: fitted.append(1) or fit(*arguments, **more))
    search = Search({"rng": 0})
    nodes = search.read(table)
    together = [search.test(nodes, [j], [1], [2], 0.05, directed=True).pvalue for j in (0, 3, 4)]
    assert len(fitted) == 1
    alone = [Search({"rng": 0}).test(nodes, [j], [1], [2], 0.05, directed=True).pvalue for j in (0, 3, 4)]
    assert together == alone
    assert len(pickle.dumps(search)) < 2000


def test_the_fits_that_are_kept_are_bounded(table, monkeypatch):
    monkeypatch.setattr("mscrt_plugins.discovery._search._ROWS_KEPT", 3 * len(table))
    search = Search({"statistic": "lm-ssr"})
    for j in range(1, 5):
        search.test(search.read(table), [0], [j], [], 0.05, directed=True)
    assert len(search._fits) == 3


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_curve_is_found_whichever_column_comes_first(order):
    x, noise = np.random.default_rng(0).uniform(-1, 1, size=(2, 300))
    assert verdict(np.column_stack([x, np.cos(3 * np.pi * x) + 2 * noise])[:, order]).pvalue == 1 / 200


def test_a_named_statistic_gives_the_partial_correlations_pvalue():
    data = np.random.default_rng(0).normal(size=(60, 3)).cumsum(axis=1)[:, [0, 2, 1]]
    residuals = [stats.linregress(data[:, 2], each) for each in data.T[:2]]
    x, y = (each - fit.slope * data[:, 2] for each, fit in zip(data.T, residuals, strict=False))
    r = np.corrcoef(x, y)[0, 1]
    exact = 2 * stats.t.sf(abs(r) * np.sqrt(57 / (1 - r**2)), 57)
    found = verdict(data, given=[2], family="mvn", statistic="lm-ssr", copies=9999, early_stop=None)
    assert found.pvalue == pytest.approx(exact, abs=0.02)


def test_the_strength_orders_links_whose_pvalues_tie():
    x, noise = np.random.default_rng(0).normal(size=(2, 400))
    found = [verdict(np.column_stack([x, r * x + np.sqrt(1 - r**2) * noise])) for r in (0.4, 0.6, 0.8, 0.95)]
    assert {each.pvalue for each in found} == {1 / 200}
    assert (np.diff([0.2, *(each.strength for each in found), 1]) > 0).all()


def test_the_copies_follow_the_level():
    data = np.arange(40.0)[:, None] * [1, 2]
    assert verdict(data, level=0.001, statistic="maxcor").pvalue == 1 / 2001


def test_each_test_drops_its_own_incomplete_rows(table):
    gapped = table.copy()
    gapped[:60, 3] = gapped[60:, 4] = np.nan
    assert verdict(gapped, missing="drop").pvalue == verdict(table).pvalue
    assert len(verdict(gapped, given=[3], missing="drop").residuals[0]) == 60
    with pytest.raises(mscrt.InputError, match="3 has 60 missing values"):
        verdict(gapped)


def test_given_cells_may_be_imputed(table):
    gapped = table.copy()
    gapped[:10, 0] = np.nan
    found = verdict(gapped, 2, 4, [0], missing="impute", statistic="lm-ssr")
    assert found.pvalue < 0.05
    assert found.approximate


def test_a_constant_column_is_told():
    found = verdict(pd.DataFrame({"x": np.arange(20.0), "same": 1}))
    assert found.pvalue == 1
    assert "want of evidence: the column 'same' is constant" in found.cautions[0]


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_column_of_the_clusters_is_the_target(order):
    rng, clusters = np.random.default_rng(0), np.repeat(np.arange(40), 4)
    level = rng.normal(size=40)[clusters]
    data = np.column_stack([level, 2 * level + rng.normal(size=160)])[:, order]
    assert verdict(data, clusters=clusters).pvalue == 1 / 200


@pytest.mark.parametrize(
    ("options", "message"),
    [({"given": [0]}, "given= cannot"), ({"clusters": "site"}, "Pass its values"), ({"sig_samples": 9}, "no option")],
)
def test_an_option_that_a_search_cannot_take_is_refused(options, message):
    with pytest.raises(mscrt.InputError, match=message):
        Search(options)


@pytest.mark.slow
def test_the_level_holds_where_both_follow_curves_of_the_given_column():
    def pvalue(seed):
        z, *noise = np.random.default_rng(seed).normal(size=(3, 150))
        data = np.column_stack([np.abs(z) + noise[0] / 2, z**2 + noise[1], z])
        return verdict(data, given=[2], rng=seed, copies=39, early_stop=4).pvalue

    assert holds_level([pvalue(seed) for seed in range(300)])

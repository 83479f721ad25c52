"""More given columns than rows, with no graph."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

import mscrt_core as mscrt
from mscrt_core.arrays import unit_length
from mscrt_plugins._fitting.lasso import lasso
from tests.support import hold_level_together


def genes(rng, rows=60, width=90):
    """Modules of ten columns, each with a factor of its own, and one factor in all."""
    modules = np.repeat(rng.normal(size=(rows, -(-width // 10))), 10, axis=1)[:, :width]
    return pd.DataFrame(rng.normal(size=(rows, width)) + modules + rng.normal(size=(rows, 1)) / 2).add_prefix("g")


@pytest.fixture
def table():
    return genes(np.random.default_rng(0))


def noise(table):
    return np.random.default_rng(1).normal(size=len(table))


@pytest.mark.parametrize("scaled", [False, True])
def test_the_lasso_takes_the_columns_that_scikit_learn_takes(scaled):
    rng = np.random.default_rng(0)
    terms = unit_length(rng.normal(size=(50, 400)))
    outcome = unit_length(terms[:, :4].sum(axis=1) + rng.normal(size=50) / 10)
    penalty = 0.15
    for _ in range(30 if scaled else 1):
        fit = Lasso(penalty / 50, fit_intercept=False, tol=1e-10).fit(terms, outcome)
        penalty = 0.35 * np.linalg.norm(outcome - fit.predict(terms))
    taken = set(lasso(terms, outcome, 0.35 if scaled else 0.15, scaled=scaled))
    assert set(np.flatnonzero(np.abs(fit.coef_) > 0.01)) <= taken
    assert len(taken - set(np.flatnonzero(fit.coef_))) <= 1
    assert 0 not in lasso(terms, outcome, 0.15, barred=0)


def test_auto_takes_it_and_says_what_it_assumes_and_what_would_be_exact(table):
    result = mscrt.crt(table, table.g0 + table.g1 + noise(table), "g0", copies=99, rng=0)
    assert (result.family, result.validity, result.pvalue) == ("wide", "approximate", 0.01)
    assert "principal components" in result.assumption
    assert any("graph=" in note and "unlabeled=" in note for note in result.notes)


@pytest.mark.parametrize(("given", "family"), [(53, "mvn"), (54, "wide"), (59, "wide")])
def test_exact_copies_serve_while_they_keep_six_degrees_of_freedom(table, given, family):
    assert mscrt.crt(table.iloc[:, : given + 1], noise(table), "g0", copies=1, rng=0).family == family


def test_a_graph_or_unlabeled_rows_give_the_exact_test(table):
    graph = mscrt.block_graph(np.reshape(table.columns, (-1, 10)).tolist())
    for options in ({"graph": graph}, {"unlabeled": genes(np.random.default_rng(2), 100)}):
        assert mscrt.crt(table, noise(table), "g0", copies=1, rng=0, **options).exact


def test_the_levels_of_a_factor_are_not_selected_among():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: pd.Categorical(rng.permutation(60) % 26) for name in ("site", "batch")})
    table["x"] = rng.normal(size=60)
    assert mscrt.crt(table, noise(table), "x", copies=1, rng=0).exact


def test_every_copy_keeps_the_targets_product_with_a_column_that_only_the_response_follows(table):
    result = mscrt.crt(
        table, 3 * table.g77 + noise(table), "g0", copies=9, rng=0,
        statistic=lambda target, given, y: target[:, 0] @ given[:, 76],
    )  # fmt: skip
    assert result.null_distribution == pytest.approx(result.statistic)


def test_a_wild_value_in_an_unrelated_column_costs_the_copies_nothing(table):
    y = table.g1 + noise(table)
    plain = mscrt.crt(table, y, "g0", copies=1, rng=0).mobility
    table.loc[5, "g60"] = 1000
    assert mscrt.crt(table, y, "g0", copies=1, rng=0).mobility > 0.8 * plain


TARGETS = {
    "binary": lambda table: (table.assign(g0=1 * (table.g0 > 0)), ["g0"]),
    "a factor and a number": lambda table: (
        table.assign(g0=pd.qcut(table.g0, 3, list("abc")).astype(str)),
        ["g0", "g1"],
    ),
    "more columns than rows": lambda table: (table, list(table.columns[:65])),
    "many genotypes": lambda table: (
        table.assign(**(1 * (table > 0) + (table > 1)).iloc[:, :20]),
        list(table.columns[:20]),
    ),
}


@pytest.mark.parametrize("kind", TARGETS)
def test_an_effect_of_any_kind_of_target_is_found(kind):
    table, target = TARGETS[kind](genes(np.random.default_rng(0), width=130))
    effect = table.g0 == "a" if kind == "a factor and a number" else table.g0 / table.g0.std()
    result = mscrt.crt(table, 6 * effect + noise(table), target, copies=39, rng=0)
    assert (result.family, result.pvalue) == ("wide", 0.025)


RESPONSES = {
    "binary": lambda signal: signal > 0,
    "count": lambda signal: mscrt.response(np.exp(signal / 2).round(), "count"),
    "survival": lambda signal: mscrt.survival(np.exp(-signal), signal > -2),
    "multiclass": lambda signal: pd.qcut(signal, 3, list("abc")).astype(str),
    "multivariate": lambda signal: np.column_stack([signal, np.cos(np.arange(len(signal)))]),
}


@pytest.mark.parametrize("kind", RESPONSES)
def test_an_effect_on_any_kind_of_response_is_found(kind):
    table = genes(np.random.default_rng(0), 100, 120)
    assert mscrt.crt(table, RESPONSES[kind](2 * table.g0 + noise(table)), "g0", copies=39, rng=0).pvalue == 0.025


@pytest.mark.slow
def test_explain_and_calibrate_serve_it(table):
    y = table.g0 + table.g1 + noise(table)
    row = mscrt.explain(table, y, "g0", copies=99, rng=0).table.iloc[0]
    assert 0 < row.lower < 1 < row.upper < 2
    trial = mscrt.calibrate(table, y, "g0", statistic="maxcor", simulations=20, copies=19, rng=0)
    assert (trial.family, trial.validity) == ("wide", "approximate")


def test_a_large_pvalue_of_a_column_with_a_near_twin_is_no_evidence_of_no_effect():
    z, own, error = np.random.default_rng(0).normal(size=(3, 80))
    table = pd.DataFrame({"z": z, "x": z + own / 5})
    (warning,) = mscrt.crt(table, z + error, "x", copies=99, rng=0).warnings
    assert "no evidence that it has no effect" in warning
    assert "groups='tree'" in warning
    assert not mscrt.crt(table, own + error, "x", copies=99, rng=0).warnings


def test_one_carrier_is_not_said_to_be_predicted():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 5))).assign(x=1 * (np.arange(200) == 3))
    table.loc[3, 0] = 4
    (warning,) = mscrt.crt(table, noise(table), "x", copies=9, rng=0).warnings
    assert "in only 1 row" in warning


@pytest.mark.parametrize("width", [300, 301])
def test_a_chain_is_learned_on_both_sides_of_the_bound_on_the_graphical_lasso(width, capsys):
    values = np.random.default_rng(0).normal(size=(80, width))
    values[:, 1:] += values[:, :-1].copy()
    edges = set(map(tuple, mscrt.learn_graph(values, blocks=[[0, 200]], progress=True).to_numpy().tolist()))
    assert {(0, 200), *zip(range(width - 1), range(1, width), strict=True)} <= edges
    assert len(edges) < width**2 / 10
    assert ("columns" in capsys.readouterr().err) == (width > 300)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_graph_that_was_learned_from_the_rows_under_test_is_not_called_exact(discrete):
    table = genes(np.random.default_rng(0), 400, 10)
    table = 1 * (table > 0) if discrete else table
    graph = pickle.loads(pickle.dumps(mscrt.learn_graph(table[:200])))
    for rows, seen in ((table[:200], True), (table[:220].sample(frac=1, random_state=0), True), (table[200:], False)):
        result = mscrt.crt(rows, noise(rows), "g0", graph=graph, statistic="maxcor", copies=1, rng=0)
        warned = any("learned from the rows under test" in warning for warning in result.warnings)
        assert warned == seen
        assert not (seen and result.exact)


@pytest.mark.slow
def test_the_level_holds_where_the_response_follows_the_targets_module():
    def pvalue(seed, shape):
        rng = np.random.default_rng(seed)
        table = genes(rng, 50, 70)
        signal = table.iloc[:, 1 : 10 if "module" in shape else 3].mean(axis=1) + rng.normal(size=50) / 2
        table["g0"] = 1 * (table.g0 > 0) if "binary" in shape else table.g0
        return mscrt.crt(table, signal, "g0", copies=19, early_stop=1, rng=seed).pvalue

    shapes = ("two columns", "module", "module, binary")
    assert hold_level_together({shape: [pvalue(seed, shape) for seed in range(234)] for shape in shapes}, slack=0.02)

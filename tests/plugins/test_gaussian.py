"""The Gaussian families. Statistical assertions have the false-alarm rate tests.support.FALSE_ALARM or less."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mscrt_core as mscrt
from mscrt_core import engine
from tests.support import FALSE_ALARM, fails_level, holds_level, is_rare, load


def moments(X, target, copies):
    """The cross-products of [1, X], for the data and then each copy."""
    tables = np.repeat(np.column_stack([X, np.ones(len(X))])[None], len(copies) + 1, axis=0)
    tables[1:, :, target] = copies
    return tables.mT @ tables


@given(st.integers(5, 70), st.integers(0, 2), st.integers(1, 8), st.integers(0, 99))
def test_mvn_keeps_all_cross_products_in_both_cases(rows, given, width, seed):
    X, target = np.random.default_rng(seed).normal(size=(rows, width + given)), list(range(width))
    copies = mscrt.sample_copies(X, target, family="mvn", copies=3, rng=seed)
    products = moments(X, target, copies)
    np.testing.assert_allclose(products[1:], products[[0, 0, 0]], atol=1e-9)
    assert np.abs(copies - X[:, target]).max(axis=(1, 2)).min() > 1e-3


@given(st.integers(8, 70), st.integers(0, 2), st.integers(0, 99))
def test_rotation_keeps_the_cross_products_of_the_edges_only(rows, band, seed):
    X, target = np.random.default_rng(seed).normal(size=(rows, 8)), [4, 1, 2]
    copies = mscrt.sample_copies(X, target, graph=mscrt.band_graph(8, band), copies=3, rng=seed)
    change = np.abs((products := moments(X, target, copies)) - products[0]).max(axis=0)
    assert change[:8, :8][np.abs(np.subtract.outer(range(8), range(8))) <= band].max() < 1e-9
    assert change[8].max() < 1e-9
    assert change[1, 7] > 1e-3


@pytest.mark.parametrize("kind", ["continuous", "categorical"])
def test_a_rotation_equals_the_algorithm_written_literally(kind):
    X = np.random.default_rng(0).normal(size=(30, 5))
    X[:, 2] = np.arange(30) % 3
    options = engine.Options.of({"categorical": [2] * (kind == "categorical")})
    study = engine.load(X, ..., {"target": [0, 1, 2]}, options)
    covariates = engine.Target(study, study.targets[0], options).covariates.only([0])
    (update,) = mscrt.family("gaussian").updates(covariates)
    design = sm.add_constant(np.column_stack([X[:, 1:], (X[:, 2] == 1) * (kind == "categorical")]))
    residual, noise = (
        v - design @ np.linalg.lstsq(design, v)[0] for v in (X[:, 0], np.random.default_rng(1).normal(size=30))
    )
    expected = X[:, 0] - residual + noise * np.linalg.norm(residual) / np.linalg.norm(noise)
    np.testing.assert_allclose(update.redraw(X[None, :, :3], np.random.default_rng(1))[0, :, 0], expected)


@pytest.mark.parametrize("rows", [6, 40])
def test_mvn_frames_are_uniform(rows):
    """Without the sign fix, a QR factor's first entry is never positive."""
    X = np.random.default_rng(0).normal(size=(rows, 3))
    first = mscrt.sample_copies(X, [0, 1, 2], family="mvn", copies=3000, rng=0)[:, 0, 0] - X[:, 0].mean()
    share = first / np.sqrt((rows - 1) * X[:, 0].var())
    assert stats.kstest((share + 1) / 2, stats.beta(rows / 2 - 1, rows / 2 - 1).cdf).pvalue > FALSE_ALARM


def test_mvn_with_lm_ssr_approaches_the_f_test(abc):
    full, reduced = (sm.OLS(abc["y"], sm.add_constant(abc[list(names)])).fit() for names in ("abc", "b"))
    result = mscrt.crt(abc, "y", ["a", "c"], family="mvn", statistic="lm-ssr", copies=30_000, rng=0)
    assert stats.binomtest(result.reached, 30_000, full.compare_f_test(reduced)[1]).pvalue > FALSE_ALARM


def test_birthwt_approaches_the_reference_f_test():
    options = {"given": ["smoke", "ht", "ui", "ftv"], "family": "mvn", "statistic": "lm-ssr"}
    result = mscrt.crt(load("birthwt"), "bwt", ["age", "lwt"], copies=30_000, rng=0, **options)
    assert stats.binomtest(result.reached, 30_000, 0.02735972576).pvalue > FALSE_ALARM


def test_auto_keeps_curved_terms_where_the_rows_allow(abc):
    def change(frame, family):
        copy = mscrt.sample_copies(frame[["a", "b"]], "a", family=family, copies=1, rng=0)[0, :, 0]
        return abs((copy - frame["a"]) @ frame["b"] ** 3)

    assert change(abc, "auto") < 1e-9
    assert min(change(abc, "mvn"), change(abc.head(40), "auto")) > 1e-3


def test_auto_never_rotates_a_column_of_few_values(abc):
    frame = abc.assign(a=np.digitize(abc["a"], [-0.5, 0.5]) * 1e-8)
    assert set(mscrt.sample_copies(frame, "a", copies=2, rng=0).flat) == {0, 1e-8, 2e-8}
    assert "few distinct values" in mscrt.crt(frame, "y", "a", family="mvn", statistic="maxcor").notes[0]


def test_a_column_with_too_many_neighbours_is_frozen_and_named():
    X = np.random.default_rng(0).normal(size=(8, 13))
    graph = [(0, j) for j in range(2, 12)] + [(1, 2)]
    result = mscrt.crt(X, 12, [0, 1], graph=graph, statistic="maxcor", rng=0)
    assert "0 is frozen" in result.warnings[0]
    assert "too many neighbours" in result.warnings[0]
    assert 0 < result.mobility <= 0.5


DEPARTURES = {
    "skewed": lambda z, rng: rng.exponential(size=len(z)),
    "tails": lambda z, rng: rng.uniform(size=len(z)),
    "variance": lambda z, rng: rng.normal(size=len(z)) * np.exp(z / 3),
    "curved": lambda z, rng: rng.normal(size=len(z)) + 0.3 * z**2,
}


@pytest.mark.parametrize("family", ["mvn", "gaussian"])
@pytest.mark.parametrize("departure", DEPARTURES)
def test_the_model_check_names_the_departure_and_ignores_y(departure, family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"z": (z := rng.normal(size=600)), "x": z + DEPARTURES[departure](z, rng)})
    one, other = (mscrt.crt(X, y, "x", family=family, statistic="maxcor", copies=1) for y in (X["x"], -z))
    assert one.notes == other.notes
    assert all(part in one.notes[0] for part in (departure, "'x'"))


def test_the_model_check_notices_a_missing_edge(abc):
    frame = abc.assign(a=abc["a"] + abc["c"])
    result = mscrt.crt(frame, "y", "a", graph=[("a", "b"), ("b", "c")], statistic="maxcor", copies=1)
    assert "no neighbour in the graph" in result.notes[-1]


@pytest.mark.parametrize(("rows", "graph"), [(30, None), (150, None), (80, mscrt.band_graph(8, 2))])
@pytest.mark.slow
def test_the_model_check_is_quiet_on_gaussian_data(rows, graph):
    tables = (np.random.default_rng([rows, seed]).normal(size=(rows, 9)) for seed in range(200))
    results = [mscrt.crt(X, 8, [0, 1, 2], graph=graph, statistic="maxcor", copies=1, rng=0) for X in tables]
    assert is_rare(["departs" in " ".join(result.notes) for result in results])
    assert is_rare([bool(result.warnings) for result in results], 0.02)


@pytest.mark.parametrize(
    ("scheme", "noise"),
    [("permute", lambda z, rng: rng.exponential(size=len(z))), ("flip", DEPARTURES["variance"])],
)
@pytest.mark.slow
@pytest.mark.slow
def test_the_residual_family_holds_its_level_where_mvn_does_not(scheme, noise):
    def statistic(x, z, y):
        residual = x[:, 0] - np.polyval(np.polyfit(z[:, 0], x[:, 0], 1), z[:, 0])
        return np.abs(residual**3 @ (y - z[:, 0])) if scheme == "permute" else residual**2 @ y

    def results(family, count):
        for seed in range(count):
            rng = np.random.default_rng([5, seed])
            X = np.column_stack([(z := rng.normal(size=200)) + noise(z, rng), z])
            y = z + rng.normal(size=200)
            yield mscrt.crt(X, y, 0, family=family, statistic=statistic, copies=19, rng=seed)

    approximate = list(results(mscrt.family("residual", scheme=scheme, basis="linear"), 300))
    assert not approximate[0].exact
    assert approximate[0].validity == "approximate"
    assert holds_level([result.pvalue for result in approximate])
    assert fails_level([result.pvalue for result in results("mvn", 100)])


def test_transforms_agree_with_scipy_and_leave_the_rest(abc):
    frame = np.exp(abc).assign(dose=np.arange(100) % 3, site="north")
    frame.loc[0, "b"] = np.nan
    ranked, powered = (mscrt.normalize(frame, method, exclude="y") for method in ("rank-normal", "box-cox"))
    np.testing.assert_allclose(np.sort(ranked["a"]), stats.norm.ppf((np.arange(100) + 0.5) / 100))
    assert powered["a"].corr(pd.Series(stats.boxcox(frame["a"])[0])) == pytest.approx(1)
    assert ranked["b"].isna().tolist() == frame["b"].isna().tolist()
    pd.testing.assert_frame_equal(ranked[["y", "dose", "site"]], frame[["y", "dose", "site"]])
    with pytest.raises(mscrt.InputError, match="positive values, but column 'a'"):
        mscrt.normalize(abc, "box-cox")

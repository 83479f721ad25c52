"""The scan of a screen, against closed forms and statsmodels, and its level on awkward data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import mscrt_core as mscrt
from mscrt_plugins._fitting.likelihoods import Logistic
from mscrt_plugins._fitting.within import Groups, maximize_within
from mscrt_plugins.screening import _passes
from mscrt_plugins.screening._null import Modeller
from mscrt_plugins.screening._propensity import Draws
from mscrt_plugins.screening._scan import _row_by_row, scan
from tests.benchmarks import screens, tails
from tests.support import FALSE_ALARM, holds_level


def null_model(given, response):
    nothing = np.empty((given.rows, 0))
    return Modeller().model(Modeller().fit(given, response, nothing), nothing)


def scanned(y, targets, kind="continuous", z=None):
    given = mscrt.Columns(np.empty((len(y), 0)) if z is None else z)
    return scan(null_model(given, mscrt.Response(1.0 * y, kind)), np.array(targets, dtype=float))


def test_for_gaussian_errors_it_is_the_t_test():
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(400, 3)), stats.norm.ppf((rng.permutation(400) + 0.5) / 400)
    y, targets = z[:, 0] + noise, z[:, 1] + rng.normal(size=(4, 400)) + np.outer([0, 0.1, 0.2, 0.3], noise)
    for x, pvalue, estimate in zip(targets, *scanned(y, targets, z=z), strict=True):
        fit = sm.OLS(y, sm.add_constant(np.column_stack([x, z]))).fit()
        assert (np.log(pvalue), estimate) == pytest.approx((np.log(fit.pvalues[1]), fit.params[1]), rel=0.03)


@pytest.mark.parametrize(("carriers", "cases"), [(10, 2), (10, 4), (40, 5), (40, 9), (3, 3)])
def test_for_a_rare_variant_and_disease_it_is_near_fishers_test(carriers, cases):
    """The normal law is off by factors of 30 to 1e40 here."""
    y, x = np.arange(4000) < 60, np.isin(np.arange(4000), [*range(cases), *range(100, 100 + carriers - cases)])
    exact = stats.fisher_exact(pd.crosstab(x, y)).pvalue
    assert 0.9 < scanned(y, [x], "binary")[0, 0] / exact < 2


def test_a_knockout_is_as_unlikely_as_that_all_its_carriers_are_zero():
    y = np.random.default_rng(0).poisson(0.5, 3000)
    x = np.isin(np.arange(3000), np.flatnonzero(y == 0)[:25])
    assert scanned(y, [x], "count")[0, 0] == pytest.approx(2 * np.mean(y == 0) ** 25, rel=0.5)


def test_an_outlier_that_meets_one_of_two_carriers_is_no_rarer_than_in_a_shuffle():
    y = np.append([30, 0], np.random.default_rng(0).normal(size=998))
    assert scanned(y, [np.arange(1000) < 2])[0, 0] > 2 / 1000


@pytest.mark.parametrize("share", [0.09, 0.11, 0.7])
def test_a_targets_gaps_leave_the_test_of_its_complete_rows(share):
    """Few gaps are filled with their fitted values, and many get a fit of their own."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(2000, 2))
    x = 3 * z[:, 0] + rng.normal(size=2000)
    y = z[:, 0] + 0.08 * x + rng.normal(size=2000)
    kept = np.argsort(np.argsort(-z[:, 0] + rng.normal(size=2000))) >= share * 2000
    fit = sm.OLS(y[kept], sm.add_constant(np.column_stack([x, z])[kept])).fit()
    pvalue, estimate = scanned(y, [np.where(kept, x, np.nan)], z=z)[:, 0]
    assert stats.norm.isf(pvalue / 2) == pytest.approx(abs(fit.tvalues[1]), abs=0.15)
    assert estimate == pytest.approx(fit.params[1], abs=0.15 * fit.bse[1])


def test_intercepts_for_groups_equal_their_indicators():
    rng = np.random.default_rng(0)
    labels, z = np.repeat(np.arange(20), 30), rng.normal(size=(600, 2))
    y = 1.0 * (rng.logistic(size=600) < z[:, 0] + rng.normal(size=20)[labels] / 2)
    found, fit = (
        maximize_within(Logistic(y), z, Groups.of(labels)),
        sm.Logit(y, np.c_[z, np.eye(20)[labels]]).fit(disp=0),
    )
    np.testing.assert_allclose(found.coefficients, fit.params[:2], atol=1e-4)
    np.testing.assert_allclose(np.linalg.inv(found.information), fit.cov_params()[:2, :2], atol=1e-5)


@pytest.mark.parametrize("levels", [50, 51])
def test_a_factor_is_conditioned_on_whether_or_not_it_is_absorbed(levels):
    rng = np.random.default_rng(0)
    site = rng.integers(levels, size=1000)
    shift = rng.normal(size=levels)[site]
    frame = pd.DataFrame({"site": pd.Categorical(site), "shift": shift, "x": shift + rng.normal(size=1000)})
    frame = frame.assign(other=shift + rng.normal(size=1000), y=shift + 0.2 * frame["x"] + rng.normal(size=1000))
    found = mscrt.screen(frame, ["y"], ["x", "other", "shift"], given="site", copies=99, level=0.001, rng=0)
    fit = sm.OLS(frame["y"], np.c_[frame["x"], np.eye(levels)[site]]).fit()
    assert (found.selected, found.given, found.table["pvalue"][2]) == ([("x", "y")], ("site",), 1)
    assert found.table["estimate"][0] == pytest.approx(fit.params.iloc[0], abs=0.005)
    assert np.log(found.table["pvalue"][0]) == pytest.approx(np.log(fit.pvalues.iloc[0]), rel=0.15)


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    z, calls = rng.normal(size=1000), rng.binomial(2, 0.3, (1000, 26))
    return pd.DataFrame(calls).assign(z=z, y=z + 0.4 * calls[:, 0] + rng.normal(size=1000))


def test_copies_are_drawn_where_they_decide_and_for_all_of_a_few_pairs(cohort):
    few, many = (mscrt.screen(cohort, ["y"], range(count), given="z", level=0.001, rng=0) for count in (25, 26))
    assert (few.table["copies"] > 0).all()
    assert many.table["copies"].tolist() == [999] + [0] * 25
    assert (many.table["rank_pvalue"] == many.table["pvalue"].clip(0.001)).all()
    assert (few.table["pvalue"] >= many.table["pvalue"][:25] * 0.999).all()
    assert "from the formula alone" in many.assumptions[0]
    assert f"λ = {many.inflation:.2f}" in str(many)
    assert many.inflation == pytest.approx(stats.chi2.isf(many.table["pvalue"].median(), 1) / 0.454936, rel=1e-5)


def test_copies_that_contradict_the_scan_keep_their_rank(cohort, monkeypatch):
    """The scan is made to claim p = 1e-9 for every pair."""
    for module in ("_models", "_target"):
        monkeypatch.setattr(
            f"mscrt_plugins.screening.{module}.scan", lambda fit, targets: np.tile([[1e-9], [0.0]], len(targets))
        )
    found = mscrt.screen(cohort, ["y"], range(4), given="z", level=0.001, rng=0)
    assert (found.selected, found.table["tail"].tolist()) == ([(0, "y")], [True, False, False, False])
    assert "does not bear out the very small p-value" in found.notes[0]


def test_a_scan_resumes_at_any_line_and_is_the_same_on_threads(cohort, tmp_path, monkeypatch):
    monkeypatch.setattr("mscrt_plugins.screening._members._CELLS", 10_000)
    monkeypatch.setattr(_passes, "_CELLS_SCANNED", 1)

    def run(**options):
        return mscrt.screen(cohort, ["y"], range(26), given="z", copies=99, level=0.5, rng=0, **options).to_dict()

    expected = run(resume=(path := tmp_path / "run.jsonl"))
    lines = path.read_text().splitlines(keepends=True)
    assert len(lines) >= 5
    for kept in (2, 4, len(lines)):
        path.write_text("".join(lines[:kept]))
        assert run(resume=path) == expected
        assert len(path.read_text().splitlines()) == len(lines)
    assert run(n_jobs=2) == expected


@pytest.mark.parametrize("share", [0.05, 0.4])
def test_the_summaries_of_rare_and_common_copies_have_the_moments_of_their_law(share):
    """Each of the three bounds is four standard errors wide."""
    rng = np.random.default_rng(0)
    carrying, choice, direction = (
        share * rng.uniform(0.5, 1.5, 2000),
        rng.dirichlet([2, 1], 2000),
        rng.normal(size=2000),
    )
    draws = Draws((0,), np.zeros(1), np.array([[1.0], [2.0]]), carrying, choice)
    found = draws.draw_summaries(2000, rng)((direction := direction - direction.mean())[:, None])
    means, squares = carrying * (choice @ [1, 2]), carrying * (choice @ [1, 4])
    standard = (found.projections.ravel() - means @ direction) / np.sqrt((squares - means**2) @ direction**2)
    assert (standard.mean(), standard.std()) == (pytest.approx(0, abs=0.09), pytest.approx(1, abs=0.065))
    assert found.products.mean() == pytest.approx(squares.sum() - means.sum() ** 2 / 2000, rel=0.01)


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_one_product_gives_what_adjusting_each_row_does(kind):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1000, 2))
    y = z[:, 0] + np.exp(z[:, 1] / 2) * rng.normal(size=1000)
    fit = null_model(mscrt.Columns(z), mscrt.Response(y if kind == "continuous" else 1.0 * (y > 1), kind))
    targets = z[:, 0] + rng.normal(size=(40, 1000)) + np.repeat([0, 1e6], 20)[:, None]
    np.testing.assert_allclose(scan(fit, targets), _row_by_row(fit, targets), rtol=1e-6)


def rejects_at_most(pvalues, level, times=1.5):
    """The pairs share their columns, but are nearly independent this far out."""
    return np.sum(pvalues <= level) <= stats.binom.isf(FALSE_ALARM, len(pvalues), times * level)


QUICK = ["lognormal", "10 dosages, a 1% disease"]


@pytest.mark.parametrize("name", [pytest.param(k, marks=[pytest.mark.slow] * (k not in QUICK)) for k in tails.KINDS])
def test_the_tails_of_awkward_null_pairs(name):
    """Of 20,000 pairs, 20 should reach 0.001. Nine times in ten this catches 60, or fewer than 3."""
    pvalues = tails.null_pvalues(0, name, 2000, 10)
    assert rejects_at_most(pvalues, 1e-3)
    assert rejects_at_most(pvalues, 1e-5)
    assert np.sum(pvalues <= 1e-3) >= stats.binom.ppf(FALSE_ALARM, len(pvalues), 6e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", screens.SHARED)
def test_the_level_holds_where_targets_and_responses_share_something(name):
    pvalues = screens.shared_pvalues(0, name)
    assert holds_level(pvalues, slack=0.015)
    assert rejects_at_most(pvalues, 1e-3)


@pytest.mark.slow
def test_the_score_is_studentized(monkeypatch):
    """The copies have one variance, and the fit of the spread is taken away. Without the sandwich the size is 0.13."""
    monkeypatch.setattr("mscrt_plugins.screening._null.spread_terms", lambda _, design, *more, curved: design[:, :0])
    rng = np.random.default_rng(0)
    z = rng.normal(size=(400, 1))
    x, y = (tails.uneven(rng, z, (400, count)) for count in (30, 30))
    found = mscrt.screen(pd.DataFrame(z), y, x, family="mvn", statistic="score", copies=99, early_stop=6, rng=0)
    assert holds_level(found.table["pvalue"], slack=0.02)


def test_a_rare_outcome_that_the_given_columns_nearly_decide_is_not_fitted_row_by_row():
    rng = np.random.default_rng(0)
    z = mscrt.Columns(rng.normal(size=(500, 8)))
    outcomes = 1.0 * (rng.random((40, 500)) < expit(2 * z.values[:, 3] - 3))
    assert np.mean([null_model(z, mscrt.Response(y, "binary")).curved.shape[1] for y in outcomes]) < 5

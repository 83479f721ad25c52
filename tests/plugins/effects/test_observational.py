"""Panels, average effects, curves and the rise in AUC, against statsmodels, scikit-learn and sums by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import mscrt_core as mscrt
from mscrt_plugins.effects._discrimination import _pairs
from tests.benchmarks.observational import estimand_trial, panel, panel_trial, treated

QUICK = {"copies": 39, "early_stop": 2, "rng": 0}
EFFECT = ["estimate", "lower", "upper"]


def effect(*arguments, **options):
    return mscrt.explain(*arguments, **QUICK | options).table.loc[0, EFFECT].to_numpy(float)


def staggered(kind="continuous", growth=0.5, **design):
    X, y, options, _ = panel(np.random.default_rng(1), kind, growth, **design)
    return X.assign(y=y.parts[0], unit=options["clusters"], year=options["time"])


@pytest.mark.parametrize(("kind", "family"), [("continuous", "Gaussian"), ("count", "Poisson")])
@pytest.mark.parametrize("weights", [None, "size"])
def test_a_panel_gives_the_regression_with_a_level_for_each_unit_and_time(kind, family, weights):
    rng = np.random.default_rng(0)
    table = staggered(kind).sample(frac=0.9, random_state=0)
    table = table.assign(x=table["x"] + rng.normal(size=len(table)), size=1 + table["unit"] % 4)
    model = smf.glm(
        "y ~ x + C(unit) + C(year)",
        table,
        family=getattr(sm.families, family)(),
        var_weights=weights and table[weights],
    ).fit(cov_type="cluster", cov_kwds={"groups": table["unit"]})
    found = effect(table, mscrt.response("y", kind), "x", given=[], clusters="unit", time="year", weights=weights)
    estimate, lower, upper = found if kind == "continuous" else np.log(found)
    assert estimate == pytest.approx(model.params["x"], abs=1e-4)
    assert (upper - lower) / 4 == pytest.approx(model.bse["x"], rel=0.35)


def imputed_effects(table):
    untreated = table[table["x"] == 0]
    counted = table[(table["x"] == 1) & table["year"].isin(untreated["year"]) & table["unit"].isin(untreated["unit"])]
    return counted["y"] - smf.ols("y ~ C(unit) + C(year)", untreated).fit().predict(counted)


def test_adoption_is_measured_against_the_untreated_rows_alone():
    table = staggered(starts=(0, 2, 5, 8)).sample(frac=0.9, random_state=0)
    found = mscrt.explain(table, "y", "x", clusters="unit", time="year", **QUICK)
    effects = imputed_effects(table)
    assert found.table["estimate"][0] == pytest.approx(effects.mean())
    assert smf.ols("y ~ x + C(unit) + C(year)", table).fit().params["x"] < effects.mean() / 2
    assert f"that of {len(effects)} of the {table['x'].sum()} treated rows" in " ".join(found.notes)
    assert "parallel trends" in " ".join(str(found).split())
    flipped = effect(table.assign(x=2 - 2 * table["x"]), "y", "x", clusters="unit", time="year")
    assert flipped == pytest.approx(-found.table.loc[0, ["estimate", "upper", "lower"]].to_numpy(float) / 2)
    with pytest.raises(mscrt.InputError, match="estimand='att'"):
        mscrt.explain(table, "y", "x", clusters="unit", time="year", estimand="ate", **QUICK)


def test_adoption_is_drawn_by_the_time_since_and_split_by_another_column():
    table = staggered(units=200).assign(half=lambda table: table["unit"] // 100)
    found = mscrt.explain(table, "y", "x", by="half", clusters="unit", time="year", **QUICK)
    assert found.table["estimate"].tolist() == pytest.approx(
        imputed_effects(table).groupby(table["half"]).mean().tolist()
    )
    since, estimates = pickle.loads(pickle.dumps(found)).plot(Figure().subplots(), column="x").lines[1].get_data()
    assert since.tolist() == list(range(-8, 7))
    assert estimates == pytest.approx(0.5 * (since + 1).clip(0), abs=0.45)


@pytest.mark.parametrize("kind", ["continuous", "binary", "count"])
def test_the_estimands_differ_where_the_effect_follows_a_confounder(kind):
    X, y, truths = treated(np.random.default_rng(0), kind, rows=8000)
    for estimand, truth in truths.items():
        estimate, lower, upper = effect(X, y, "x", estimand=estimand)
        assert abs(estimate - truth) < 0.8 * (upper - lower) < 2 * (truths["att"] - truths["ate"])


def test_in_cells_the_average_effects_are_weighted_differences_of_means():
    rng = np.random.default_rng(0)
    cell = rng.integers(3, size=6000)
    arm = np.array(["none", "low", "high"])[(rng.random(6000) * (2 + cell)).astype(int).clip(max=2)]
    table = pd.DataFrame({"cell": np.array(list("abc"))[cell], "arm": pd.Categorical(arm, ["none", "low", "high"])})
    table = table.assign(arm=table["arm"].mask(rng.random(6000) < 0.1, "high"))
    table["y"] = cell + (table["arm"] == "high") * 2 * cell + (table["arm"] == "low") + rng.normal(size=6000)
    cells = table.groupby(["cell", "arm"], observed=True)["y"]
    means, sizes = cells.mean().unstack(), cells.size().unstack()
    differences = means[["low", "high"]].sub(means["none"], axis=0)
    for estimand, weights in (
        ("ate", sizes.sum(axis=1).to_numpy()[:, None]),
        ("att", sizes[["low", "high"]].to_numpy()),
    ):
        found = mscrt.explain(table, "y", "arm", estimand=estimand, **QUICK)
        expected = (differences * weights).sum() / weights.sum(axis=0)
        assert found.table["estimate"].tolist() == pytest.approx(expected.tolist(), abs=0.01)
    found = mscrt.explain(table, "y", "arm", estimand="ate", by="cell", **QUICK)
    assert found.table["estimate"].tolist() == pytest.approx(differences.T.to_numpy().ravel(), abs=0.01)
    assert (found.scale, found.modification["pvalue"][0] < 1e-6) == ("mean difference", True)


@pytest.mark.parametrize(("strength", "poor"), [(1.0, False), (4.0, True)])
def test_poor_overlap_is_warned_of_and_drawn(strength, poor):
    rng = np.random.default_rng(0)
    z = rng.normal(size=2000)
    X = pd.DataFrame({"z": z, "x": rng.logistic(size=2000) < strength * z})
    found = mscrt.explain(X, z + rng.normal(size=2000), "x", **QUICK)
    assert any("Overlap is poor" in each for each in found.warnings) == poor
    assert found.overlap["outside"][0] == pytest.approx(np.mean(expit(-strength * np.abs(z)) < 0.025), abs=0.05)
    assert "unlike the other group" in found.plot(Figure().subplots(), overlap=True).get_title()
    assert not mscrt.explain(X, z + rng.normal(size=2000), "x", estimand="overlap", **QUICK).warnings


@pytest.mark.parametrize(
    ("target", "y", "estimand", "message"),
    [
        ("a", "y", "ate", "'a' has neither two values nor categories"),
        ("arm", "y", "mean", "must be 'ate', 'att' or 'overlap'"),
        ("arm", mscrt.survival("time", "seen"), "ate", "must be continuous, binary"),
    ],
)
def test_an_estimand_that_has_no_meaning_is_refused(abc, target, y, estimand, message):
    table = abc.assign(arm=abc["b"] > 0, time=np.exp(abc["c"]), seen=abc["y"] > 0)
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.explain(table, y, target, given=["c"], estimand=estimand)


@pytest.mark.parametrize("kind", ["continuous", "binary", "count"])
@pytest.mark.parametrize("gaps", [False, True])
def test_no_estimate_depends_on_the_seed(kind, gaps):
    X, y, _ = treated(np.random.default_rng(0), kind, rows=300)
    X = X.assign(z1=X["z1"].mask(gaps & (X.index % 9 == 0)))
    one, other = (mscrt.explain(X, y, ["x", "z2"], missing="impute", **QUICK | {"rng": seed}) for seed in (1, 2))
    assert one.table[EFFECT].equals(other.table[EFFECT])
    assert (one.importance.estimate, one.discrimination) == (other.importance.estimate, other.discrimination)


@pytest.mark.parametrize("kind", ["continuous", "binary", "count"])
@pytest.mark.parametrize("design", ["plain", "weights", "panel"])
def test_a_screen_has_the_estimate_and_the_interval_of_explain(kind, design):
    X, y, _ = treated(np.random.default_rng(0), kind, rows=500)
    X, options = X.assign(y=y.parts[0]), {"weights": np.exp(X["z2"] / 2)} if design == "weights" else {}
    if design == "panel":
        X, options = staggered(kind, 0.2), {"clusters": "unit", "time": "year"}
    found = mscrt.explain(X, mscrt.response("y", kind), "x", rng=0, **options)
    row = mscrt.screen(X, ["y"], ["x"], response_kind=kind, rng=1, **options).table.iloc[0]
    ours = found.table.loc[0, EFFECT].to_numpy(float)
    ours = ours if kind == "continuous" else np.log(ours)
    assert row["estimate"] == pytest.approx(ours[0])
    assert [row["lower"], row["upper"]] == pytest.approx(ours[1:], abs=0.03 if found.exact_intervals else 1e-9)


@pytest.mark.parametrize("design", ["plain", "weights", "trait", "within", "adopted", "imputed"])
def test_separation_leaves_one_finite_end(design):
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(600), 10)
    x = {"trait": unit < 20, "adopted": (unit < 20) & (year > 4)}.get(design, rng.random(600) < 0.3)
    X = pd.DataFrame({"x": 1 * x, "z": rng.normal(size=600)})
    options = {
        "weights": {"weights": rng.uniform(1, 3, 600)},
        "trait": {"clusters": unit},
        "within": {"clusters": unit},
        "adopted": {"clusters": unit, "time": year},
        "imputed": {"missing": "impute"},
    }.get(design, {})
    X.loc[: 30 * (design == "imputed") - 1, "z"] = np.nan
    estimate, lower, upper = effect(X, mscrt.response(rng.poisson(1, 600) * ~x, "count"), "x", **options)
    assert estimate == lower == 0
    assert 1.9 / x.sum() / 1.5 < upper < 0.3


@pytest.mark.parametrize(("carriers", "small"), [(1, False), (2, False), (40, True)])
def test_a_subgroup_needs_more_than_a_row_or_two_for_a_small_pvalue(carriers, small):
    rng = np.random.default_rng(0)
    row = np.arange(600)
    X = pd.DataFrame({"variant": 1 * ((row < carriers) | (row > 500)), "exposed": 1 * (row < 100)})
    found = mscrt.explain(X, 8 * (row < carriers) + rng.normal(size=600), "variant", by="exposed", **QUICK)
    assert (found.modification["pvalue"][0] < 0.01, found.table["unadjusted"][1] < 0.01) == (small, small)


@pytest.mark.parametrize(("kind", "mean"), [("continuous", np.asarray), ("binary", expit), ("count", np.exp)])
def test_the_curve_is_the_mean_if_all_rows_had_each_value(kind, mean):
    rng = np.random.default_rng(0)
    z = rng.normal(size=4000)
    x = 0.7 * z + rng.normal(size=4000)
    draw = {"continuous": rng.normal, "binary": lambda mean: rng.binomial(1, mean), "count": rng.poisson}[kind]
    y = mscrt.response(draw(mean(np.sin(1.5 * x) + 0.8 * z)), kind)
    ax = mscrt.explain({"x": x, "z": z}, y, "x", **QUICK).plot(Figure().subplots(), column="x")
    places, curve = ax.lines[-1].get_data()
    truth = mean(np.sin(1.5 * places)[:, None] + 0.8 * z).mean(axis=1)
    inside = ax.collections[0].get_paths()[0].contains_points(np.column_stack([places, truth])[1:-1])
    assert inside.mean() > 0.75
    assert np.abs(curve - truth).mean() < 0.1 * np.ptp(truth)


def test_pairs_are_counted_as_by_hand():
    rng = np.random.default_rng(0)
    risks, weights, folds = rng.integers(20, size=200) * 1.0, rng.uniform(1, 3, 200), np.zeros(200, dtype=int)
    events, starts = 1.0 * (rng.random(200) < expit(risks / 10 - 1)), rng.integers(5, size=200) * 1.0
    concordant, pairs = _pairs(mscrt.Response(events, "binary"), risks, folds, weights)
    assert concordant.sum() / pairs.sum() == pytest.approx(roc_auc_score(events, risks, sample_weight=weights))
    times = starts + rng.integers(1, 9, 200)
    outlives = (times > times[:, None]) | ((times == times[:, None]) & (events == 0))
    known = events[:, None] * outlives * (starts < times[:, None]) * np.outer(weights, weights)
    right = known * (np.sign(risks[:, None] - risks) + 1) / 2
    found = _pairs(mscrt.Response(times, "survival", event=events, start=starts), risks, folds, weights)
    assert np.array(found) == pytest.approx(np.array([each.sum(0) + each.sum(1) for each in (right, known)]))


@pytest.mark.parametrize("slope", [0.0, 0.7])
def test_the_rise_in_auc_is_covered(slope):
    """If the interval covers 95%, 5 of 25 miss once in 140 runs. One of half the width would miss about 8."""
    missed = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        z, x = rng.normal(size=(2, 20_000))
        y = rng.logistic(size=20_000) < z + slope * x
        truth = roc_auc_score(y, z + slope * x) - roc_auc_score(y, z)
        found = mscrt.explain({"x": x[:500], "z": z[:500]}, y[:500], "x", **QUICK).discrimination
        missed += not found.lower <= truth <= found.upper
    assert missed < 5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["continuous", "binary", "count"])
def test_average_and_adopted_effects_are_covered(kind):
    """At 95%, 16 of 150 miss once in 400 runs. It would catch a coverage of 85%."""
    assert sum(estimand_trial(seed, kind, "att")[0] for seed in range(150)) < 16
    assert sum(panel_trial(seed, kind, "60 units in 4 cohorts")[2] for seed in range(150)) < 16

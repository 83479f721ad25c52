"""`weights=` and `frequency=`, in each verb."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from click.testing import CliRunner
from scipy.special import expit

import mscrt_core as mscrt
from mscrt_core.cli import main
from mscrt_core.sklearn import GroupSelector
from tests.benchmarks.observational import sample, survey_trial

QUICK = {"copies": 39, "rng": 0}
VERBS = {
    "crt": lambda X, **options: mscrt.crt(X, "y", "a", **QUICK, **options).null_distribution,
    "select": lambda X, **options: mscrt.select_groups(X, "y", **QUICK, **options).table["pvalue"],
    "explain": lambda X, **options: mscrt.explain(X, "y", "a", **QUICK, **options).table[["estimate", "upper"]],
    "screen": lambda X, **options: mscrt.screen(X, ["y"], ["a", "b"], **QUICK, **options).table[["pvalue", "upper"]],
    "calibrate": lambda X, **options: mscrt.calibrate(X, "y", "a", simulations=10, **QUICK, **options).pvalues,
    "copies": lambda X, **options: mscrt.sample_copies(X, "a", **QUICK, **options),
    "fit": lambda X, **options: mscrt.goodness_of_fit(X, [("a", "b")], **QUICK, **options).null_distribution,
}


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("clustered", [False, True])
def test_a_frequency_is_so_many_rows(abc, verb, clustered):
    times = np.resize([0, 2, 1, 1], len(abc))
    table, options = (abc.assign(site=abc.index % 20), {"clusters": "site"}) if clustered else (abc, {})
    said = {} if verb in ("copies", "fit") else {"independent": True}
    repeated = VERBS[verb](table.loc[table.index.repeat(times)].reset_index(drop=True), **options, **said)
    counted = VERBS[verb](table.assign(n=times), frequency="n", **options)
    assert np.asarray(counted, dtype=float) == pytest.approx(np.asarray(repeated, dtype=float))


@pytest.mark.parametrize("verb", ["crt", "select", "explain", "screen", "calibrate"])
def test_weights_have_no_unit_and_a_row_of_none_takes_no_part(abc, verb):
    weights = np.exp(abc["c"] / 2)
    more = pd.concat(
        [abc.assign(w=1000 * weights), abc[:5].assign(w=0, a=np.nan * (verb != "screen"))], ignore_index=True
    )
    more = more.fillna(0) if verb == "screen" else more
    expected = np.asarray(VERBS[verb](abc, weights=weights), dtype=float)
    assert np.asarray(VERBS[verb](more, weights="w"), dtype=float) == pytest.approx(expected, rel=1e-5)
    assert np.asarray(VERBS[verb](abc), dtype=float) != pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("argument", "cell", "message"),
    [
        ("weights", -1, r"weights \('n'\) is negative or infinite in the rows at the positions 3, 7, counted"),
        ("weights", np.inf, "negative or infinite"),
        ("weights", np.nan, "is missing in the rows at the positions 3, 7"),
        ("weights", "many", "is no number in the rows at the positions 3, 7"),
        ("frequency", 1.5, "is no whole number in the rows at the positions 3, 7"),
        ("frequency", 2_500_000, "the limit is 5,000,000"),
    ],
)
def test_bad_counts_are_refused_with_their_rows(abc, argument, cell, message):
    table = abc.assign(n=[cell if row in (3, 7) else 1 for row in abc.index])
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.crt(table, "y", "a", **{argument: "n"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.zeros(100)}, "no row counts"),
        ({"weights": "b", "given": ["b"]}, "negative"),
        ({"weights": "n", "given": ["n"]}, "Keep one role"),
        ({"weights": "n", "frequency": "n"}, "Keep one role"),
        ({"frequency": "n", "time": np.arange(100)}, "cannot go with time="),
        ({"weights": "n", "kinship": np.eye(100)}, "cannot go with kinship="),
        ({"weights": "n", "statistic": "lm-ssr"}, "'lm-ssr' cannot be used: it does not take sampling weights"),
        ({"weights": "n", "statistic": lambda x, z, y: 0.0}, "does not take sampling weights"),
        ({"weights": "n", "family": "residual"}, "'residual' cannot be used: it does not take sampling weights"),
    ],
)
def test_what_cannot_take_them_is_refused(abc, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.crt(abc[:100].assign(n=2), "y", "a", **options)


def test_a_missing_weight_drops_its_row_on_request(abc):
    found = mscrt.crt(abc.assign(w=np.where(abc.index < 4, np.nan, 2)), "y", "a", weights="w", missing="drop", **QUICK)
    assert (found.dropped_rows, found.validity) == (4, "approximate")
    assert found.hypothesis.endswith("in the population that the weights stand for")


@pytest.mark.parametrize(("kind", "family"), [("continuous", "Gaussian"), ("binary", "Binomial")])
@pytest.mark.parametrize("units", [0, 60])
def test_the_estimate_is_the_weighted_one_with_the_sandwich_of_its_units(kind, family, units):
    X, y, options = sample(np.random.default_rng(0), kind, 0.3, units=units, rows=2000)
    groups = options["clusters"] if units else np.arange(len(X))
    model = sm.GLM(y.parts[0], sm.add_constant(X["x"]), getattr(sm.families, family)(), var_weights=options["weights"])
    model = model.fit()
    parts = (options["weights"] * model.resid_response).to_numpy() * (
        model.model.exog @ model.normalized_cov_params.to_numpy()
    )[:, 1]
    found = mscrt.explain(X[["x"]], y, "x", **QUICK, **options).table.loc[0, ["estimate", "lower", "upper"]]
    estimate, lower, upper = found if kind == "continuous" else np.log(found.to_numpy(float))
    assert estimate == pytest.approx(model.params["x"], abs=1e-5)
    assert (upper - lower) / 3.96 == pytest.approx(np.linalg.norm(np.bincount(groups, parts)), rel=0.06)


@pytest.mark.parametrize("kind", ["survival", "ordinal", "count"])
def test_whole_weights_give_the_ratio_of_frequencies(kind):
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    latent = x / 2 + rng.gumbel(size=400)
    y = {
        "survival": mscrt.survival(np.exp(-latent), rng.random(400) < 0.8),
        "ordinal": mscrt.response(np.digitize(latent, [0, 1, 2]), "ordinal"),
        "count": mscrt.response(rng.poisson(np.exp(x / 2)), "count"),
    }[kind]
    times = 1 + 3 * (rng.random(400) < expit(2 * x * latent))
    found = [mscrt.explain({"x": x}, y, "x", **QUICK, **{name: times}).table for name in ("weights", "frequency")]
    assert found[0]["estimate"][0] == pytest.approx(found[1]["estimate"][0], rel=0.01)
    assert found[0]["upper"][0] > found[1]["upper"][0]


def test_the_null_is_that_of_the_population():
    X, y, options = sample(np.random.default_rng(0), "binary", 0.0, rows=3000)
    assert mscrt.crt(X, y, "x", copies=199, rng=0).pvalue == 0.005
    assert mscrt.crt(X, y, "x", copies=199, rng=0, **options).pvalue > 0.05


def test_the_selector_and_the_command_take_both(abc, tmp_path):
    table = abc.assign(w=np.exp(abc["c"] / 2), n=1 + abc.index % 2)
    table.to_csv(tmp_path / "data.csv", index=False)
    line = f"test {tmp_path / 'data.csv'} --response y --target a --weights W --frequency n --copies 39 --seed 0 --json"
    expected = mscrt.crt(pd.read_csv(tmp_path / "data.csv"), "y", "a", weights="w", frequency="n", **QUICK)
    assert json.loads(CliRunner().invoke(main, line.split()).stdout)["statistic"] == pytest.approx(expected.statistic)
    selector = GroupSelector(weights="w", frequency="n", random_state=0).fit(table.drop(columns="y"), table["y"])
    assert next(iter(selector.selection_.groups.values())) == ("a", "b", "c")


def test_a_resume_file_knows_the_weights(abc, tmp_path):
    mscrt.select_groups(abc, "y", weights=np.exp(abc["c"]), resume=tmp_path / "run", **QUICK)
    with pytest.raises(mscrt.InputError, match="data"):
        mscrt.select_groups(abc, "y", weights=np.exp(abc["b"]), resume=tmp_path / "run", **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "target", "units"), [("binary", "binary", 0), ("continuous", "trait", 30)])
def test_sampling_that_follows_the_response_keeps_size_and_coverage(kind, target, units):
    """At 5%, 20 of 200 err once in 370 runs. Without the weights, most do."""
    assert (np.sum([survey_trial(seed, kind, target, units)[:2] for seed in range(200)], axis=0) < 20).all()

"""Crossed, nested and related rows. Each statistical test has the false-alarm rate of `tests.support`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mscrt_core as mscrt
from tests.benchmarks.related import DESIGNS, crossed, nested, ours, same, siblings
from tests.notebook import covariance
from tests.support import hold_level_together, is_rare, is_uniform

BOTH = {"clusters": ["person", "item"]}


def run(frame, y="y", target="x", **options):
    return mscrt.crt(frame, y, target, **({"copies": 99, "rng": 0} | options))


def test_within_crossed_factors_the_pvalue_is_that_of_a_regression_with_fixed_effects():
    """With 2,999 copies, the tolerance is over 3.3 standard errors."""
    frame = crossed(np.random.default_rng(0), 0.03)[0]
    frame["y"] -= 0.5 * frame.pop("z")
    oracle = smf.ols("y ~ x + C(person) + C(item)", frame).fit().pvalues["x"]
    left = smf.ols("y ~ C(person) + C(item)", frame).fit().resid.sort_index().to_numpy()
    result = run(frame, statistic=lambda x, given, y: abs(x[:, 0] @ left), copies=2999, **BOTH)
    assert 0.01 < oracle < 0.9
    assert result.validity == "model"
    assert result.pvalue == pytest.approx(oracle, abs=3.4 * np.sqrt(oracle * (1 - oracle) / 2999))


def test_a_trait_of_the_classes_is_exchanged_within_schools():
    frame = nested(np.random.default_rng(0), 0, target="class")[0]
    copy = mscrt.sample_copies(frame, "x", given=[], clusters=["school", "class"], copies=1, rng=0)[0, :, 0]
    frame = frame.assign(copy=copy)
    assert (frame.groupby("class")["copy"].nunique() == 1).all()
    assert (frame["copy"] != frame["x"]).any()
    np.testing.assert_array_equal(*frame.groupby("school")[["x", "copy"]].sum().to_numpy().T)


def test_pooled_copies_of_a_discrete_column_keep_its_counts_its_slope_and_its_correlation():
    """Each tolerance is over 3 standard errors of the observed figure."""
    rng, family = np.random.default_rng(0), np.arange(2000) // 2
    z = rng.standard_normal(2000)
    x = 1.0 * (z + rng.standard_normal(1000)[family] + rng.standard_normal(2000) > 0.8)
    copies = mscrt.sample_copies({"x": x, "z": z}, "x", clusters=family, evidence="both", copies=20, rng=0)[:, :, 0]

    def figures(column):
        fit = sm.OLS(column, sm.add_constant(z)).fit()
        return column.sum(), fit.params[1], np.corrcoef(fit.resid[::2], fit.resid[1::2])[0, 1]

    drawn, seen = np.mean([figures(each) for each in copies], axis=0), figures(x)
    assert (np.abs(drawn - seen) <= [0, 0.03, 0.09]).all()


@pytest.mark.parametrize(
    "way", ["within", *(pytest.param(each, marks=pytest.mark.slow) for each in ("both", "kinship"))]
)
def test_a_group_may_mix_every_kind_of_column(way):
    frame = crossed(rng := np.random.default_rng(0), 1)[0]
    frame["colour"], frame["long"] = rng.choice(list("abc"), len(frame)), frame["item"] % 2
    frame["age"] = rng.normal(size=30)[frame["person"]]
    kinship = same(frame["person"].to_numpy() // 3) + np.eye(len(frame))
    options = {"kinship": kinship} if way == "kinship" else {"evidence": way}
    for target in (["x", "colour", "long", "age"], ["x", "z"], "age"):
        result = run(frame, target=target, copies=19, **BOTH, **options)
        assert result.mobility > 0.3
        assert result.pvalue == 0.05 or target == "age"


RESPONSES = {
    "binary": lambda y, rng: y > 0,
    "ordinal": lambda y, rng: mscrt.response(pd.qcut(y, 4, labels=False), "ordinal"),
    "rate": lambda y, rng: mscrt.response(
        rng.poisson(np.exp(y / 3) * (t := rng.uniform(1, 9, len(y)))), "count", exposure=t
    ),
    "survival": lambda y, rng: mscrt.survival(np.exp(-y / 3), rng.random(len(y)) < 0.8),
}


@pytest.mark.parametrize("kind", RESPONSES)
def test_every_kind_of_response_under_kinship(kind):
    frame, _, shared = siblings(rng := np.random.default_rng(0), 1)
    assert run(frame[["x", "z"]], RESPONSES[kind](frame["y"], rng), kinship=shared, copies=19).pvalue == 0.05


def test_a_few_twins_cost_no_power():
    x, z, noise = np.random.default_rng(0).standard_normal((3, 400))
    assert run({"x": x, "z": z}, 0.3 * x + noise, clusters=np.r_[:395, :5]).pvalue == 0.01


@pytest.mark.parametrize("evidence", ["within", "both"])
def test_a_screen_agrees_with_least_squares_or_the_mixed_model(evidence):
    frame = siblings(rng := np.random.default_rng(0), 0.8)[0].assign(batch=lambda rows: np.arange(len(rows)) % 6)
    targets = np.column_stack([frame["x"], rng.standard_normal((len(frame), 30))])
    if evidence == "within":
        oracle, clusters = smf.ols("y ~ x + z + C(family) + C(batch)", frame).fit(), ["family", "batch"]
    else:
        oracle, clusters = smf.mixedlm("y ~ x + z", frame, groups="family").fit(), "family"
    found = mscrt.screen(frame, ["y"], targets, given="z", clusters=clusters, evidence=evidence, copies=99, rng=0)
    expected = [oracle.params["x"], *oracle.conf_int().loc["x"]]
    np.testing.assert_allclose(found.table.loc[0, ["estimate", "lower", "upper"]].to_numpy(float), expected, atol=0.03)


def test_a_screen_of_relatives_is_not_inflated():
    """Of 300 independent null targets, a size of 0.12 is caught 9 times in 10. Undeclared, it is about 0.3."""
    rng, family = np.random.default_rng(0), np.arange(300) // 10
    values = rng.standard_normal((30, 301))[family] + rng.standard_normal((300, 301))
    values[:, 0] += 0.5 * values[:, 1]
    given = pd.DataFrame({"z": rng.standard_normal(300)})
    found = mscrt.screen(given, values[:, :1], values[:, 1:], kinship=same(family), rng=0)
    assert is_rare(found.table["pvalue"][1:] <= 0.05)
    assert found.table.loc[0, "lower"] < 0.5 < found.table.loc[0, "upper"]
    assert any("draw no copies" in note for note in found.notes)


@pytest.mark.parametrize(("firms", "times"), [(2, 60), (6, 130)])
def test_the_copies_of_a_panel_keep_the_shocks_of_every_time(firms, times):
    rng, (firm, time) = np.random.default_rng(0), np.divmod(np.arange(firms * times), times)
    x = rng.standard_normal(times)[time] + rng.standard_normal(len(time))
    copy = mscrt.sample_copies({"x": x}, "x", clusters=firm, time=time, copies=1, rng=0)[0, :, 0]
    np.testing.assert_allclose(np.bincount(time, copy), np.bincount(time, x))
    assert np.std(copy - x) > 0.5


@pytest.mark.parametrize("times", [1.5 ** np.arange(240), -(10.0 ** np.linspace(-300, 300, 240))])
def test_times_may_be_as_uneven_as_floats_allow(times):
    x, noise = np.random.default_rng(0).standard_normal((2, 240))
    assert run({"x": x}, x + noise, time=times, copies=19).pvalue == 0.05


@pytest.mark.slow
@pytest.mark.parametrize("discrete", [False, True])
def test_a_clusters_size_is_held(discrete):
    """Ignoring it gives a size above 0.5."""
    pvalues = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        sizes = rng.integers(1, 9, 60)
        x, y = np.log(sizes) + rng.standard_normal((2, 60)) / 2
        person = np.repeat(np.arange(60), sizes)
        x, y = (x > 1.3 if discrete else x)[person], y[person] + rng.standard_normal(len(person))
        pvalues.append(run({"x": x}, y, clusters=person, statistic="lm-ssr", copies=19, rng=seed).pvalue)
    assert is_rare(np.array(pvalues) <= 0.05)


@pytest.mark.slow
def test_pooled_ranks_are_near_uniform_under_a_statistic_that_adjusts_for_nothing():
    frames = (siblings(np.random.default_rng(seed), 0)[0] for seed in range(150))
    options = {"clusters": "family", "evidence": "both", "statistic": covariance, "copies": 9}
    assert is_uniform([run(frame, rng=seed, **options).randomized_pvalue for seed, frame in enumerate(frames)])


@pytest.mark.slow
def test_both_kinds_of_evidence_hold_the_level():
    designs = [each for each in DESIGNS if "mice" not in each]
    assert hold_level_together({each: [ours(1000 + seed, each, 0)[0] for seed in range(24)] for each in designs})

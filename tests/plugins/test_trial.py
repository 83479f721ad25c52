"""randomized=: the copies are those that the design allows, and the test is Fisher's."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import mscrt_core as mscrt
from mscrt_core.cli import main
from tests.support import FALSE_ALARM, is_rare, is_uniform


def trial(seed=0, rows=120, effect=0.0):
    """Three arms, whose chances differ between four centres. The response follows the centre and the age."""
    rng = np.random.default_rng(seed)
    centre, age = np.arange(rows) % 4, rng.normal(size=rows)
    arm = np.array(["placebo", "low", "high"])[rng.binomial(2, 0.2 + 0.2 * centre)]
    y = centre + 2 * np.sin(2 * age) + effect * (arm == "high") + rng.standard_t(3, rows) / 2
    return pd.DataFrame({"arm": arm, "centre": centre, "age": age}), y


def villages(seed=0, count=16):
    """Villages of uneven sizes, paired by district, of which one in each pair is treated."""
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(count), rng.integers(2, 9, count))
    treated = rng.permuted(np.tile([0, 1], (count // 2, 1)), axis=1).ravel()
    X = pd.DataFrame({"arm": treated[village], "village": village, "district": village // 2})
    y = 2 * rng.normal(size=count)[village] + rng.normal(size=len(X))
    return X.assign(age=rng.normal(size=len(X))), y


def test_it_is_fishers_exact_test():
    arm, cured = np.repeat([1, 0], [12, 12]), np.repeat([1, 0, 1, 0], [8, 4, 4, 8])
    X = pd.DataFrame({"arm": arm, "age": np.random.default_rng(0).normal(size=24)})
    result = mscrt.crt(X, cured, "arm", randomized=True, statistic=lambda x, z, y: x[:, 0] @ y, copies=3999, rng=0)
    exact = stats.fisher_exact([[8, 4], [4, 8]], alternative="greater").pvalue
    assert stats.binomtest(result.reached, result.copies, exact).pvalue > FALSE_ALARM
    assert (result.family, result.validity, result.exact) == ("randomized", "model-free", True)


def test_copies_keep_each_stratums_arms_however_the_strata_are_named():
    X, _ = trial()
    X["sex"] = np.arange(len(X)) // 4 % 2
    copies = mscrt.sample_copies(X, "arm", randomized=["centre", "sex"], copies=5, rng=0)[:, :, 0]
    for copy in copies:
        assert (copy != X["arm"]).any()
        assert pd.crosstab([X["centre"], X["sex"]], copy).values.tolist() == (
            pd.crosstab([X["centre"], X["sex"]], X["arm"]).values.tolist()
        )
    values = [X["centre"].to_numpy(), X["sex"]]
    assert (mscrt.sample_copies(X, "arm", randomized=values, copies=5, rng=0)[:, :, 0] == copies).all()


def test_whole_clusters_are_reassigned_within_their_pairs():
    X, _ = villages()
    shuffled = X.sample(frac=1, random_state=0)
    copies = mscrt.sample_copies(shuffled, "arm", randomized="district", clusters="village", copies=200, rng=0)
    by_village = pd.DataFrame(copies[:, :, 0].T, shuffled.index).groupby(X["village"])
    assert (by_village.nunique() == 1).all().all()
    arms = by_village.first().to_numpy()
    assert (arms[::2] + arms[1::2] == 1).all()
    assert stats.binomtest(int(arms[::2].sum()), arms[::2].size).pvalue > FALSE_ALARM


@pytest.mark.parametrize("clustered", [False, True])
def test_pvalues_are_uniform_with_a_statistic_that_adjusts_for_nothing(clustered):
    """The response follows the strata, or the clusters. This would catch a gross excess only."""

    def pvalue(seed):
        X, y = villages(seed) if clustered else trial(seed, 60)
        design = {"randomized": "district", "clusters": "village"} if clustered else {"randomized": "centre"}
        return mscrt.crt(X, y, "arm", statistic="maxcor", copies=19, rng=seed, **design).randomized_pvalue

    assert is_uniform([pvalue(seed) for seed in range(40)])


def test_the_default_statistic_adjusts_for_a_curved_baseline():
    X, y = trial(effect=0.9, rows=200)
    adjusted, plain = (mscrt.crt(X, y, "arm", given=each, randomized="centre", rng=0) for each in (["age"], []))
    assert adjusted.pvalue <= 0.002 < plain.pvalue
    assert (adjusted.given, adjusted.validity, adjusted.warnings) == (("centre", "age"), "model-free", ())
    assert "within 4 strata" in adjusted.assumption


def test_a_cluster_trial_adjusts_for_more_columns_than_it_has_clusters():
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(12), 25)
    X = pd.DataFrame(rng.normal(size=(300, 15))).add_prefix("z")
    y = 3 * X.sum(axis=1) + village % 2 + rng.normal(size=300)
    result = mscrt.crt(X.assign(arm=village % 2), y, "arm", randomized=True, clusters=village, copies=199, rng=0)
    assert (result.statistic_name, result.validity) == ("cluster-residuals", "model-free")
    assert result.pvalue <= 0.02


def test_gaps_in_the_baseline_leave_it_exact_as_their_imputation_sees_no_arm():
    from mscrt_core.engine import Options, load

    X, y = villages()
    X.loc[::4, "age"] = np.nan
    design = {"randomized": "district", "clusters": "village", "missing": "impute", "rng": 0}
    result = mscrt.crt(X, y, "arm", copies=19, **design)
    assert (result.validity, result.rows, result.imputations) == ("model-free", len(X), 1)
    tables = [load(each, y, {"target": "arm"}, Options.of(design)).gaps.draws for each in (X, X.assign(arm=1 - X.arm))]
    assert (tables[0] == tables[1]).all()


def test_each_factor_of_a_factorial_trial_is_tested_given_the_other():
    """The response is a function of the arm, which the diet mostly shares."""
    X, _ = trial()
    y = X["centre"] + 2.0 * (X["arm"] == "high")
    X["diet"] = np.where(np.random.default_rng(1).random(len(X)) < 0.8, X["arm"] == "high", X["arm"] == "low")
    groups, options = {"arm": "arm", "diet": "diet"}, {"randomized": "centre", "statistic": "maxcor", "rng": 0}
    found = mscrt.select_groups(X, y, groups, level=0.05, **options)
    assert (found.tests[0].pvalue, found.tests[1].pvalue, found.validity) == (0.001, 1, "model-free")


def test_a_screen_draws_every_pairs_copies_by_the_design():
    X, y = trial(effect=2)
    found = mscrt.screen(
        X.assign(y=y, high=X.pop("arm") == "high"), ["y"], ["high"], given=["age"], randomized="centre"
    )
    assert (found.families, found.validity, found.selected) == (("randomized",), "model-free", [("high", "y")])


@pytest.mark.parametrize("follows", ["centre", "age"])
def test_an_assignment_that_follows_a_column_is_warned_of(follows):
    X, y = trial(rows=200)
    X = X if follows == "centre" else X.assign(arm=np.abs(X["age"]) + np.random.default_rng(1).random(200) > 1.3)
    warnings = mscrt.crt(X, y, "arm", randomized=True, statistic="maxcor", copies=19, rng=0).warnings
    assert any(each.startswith(f"The target follows {follows!r}") for each in warnings)


def test_a_sound_trial_is_seldom_warned_of():
    """Rare levels and a long tail would give a Gaussian test of balance many false alarms."""

    def warned(seed):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.random((60, 6)) < 0.05).assign(cost=rng.lognormal(0, 2, 60), arm=rng.random(60) < 0.15)
        result = mscrt.crt(X, rng.normal(size=60), "arm", randomized=True, statistic="maxcor", copies=9, rng=seed)
        return any("random assignment" in each for each in result.warnings)

    assert is_rare([warned(seed) for seed in range(40)], 0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"randomized": "arm"}, "also a target"),
        ({"randomized": "ward"}, "ward"),
        ({"randomized": [1, 2] * 30 + [3]}, "one value for each"),
        ({"randomized": np.r_[np.nan, np.zeros(119)]}, "missing"),
        ({"randomized": True, "family": "logistic"}, "Leave out family="),
        ({"randomized": True, "graph": [("arm", "age")]}, "leave out graph="),
        ({"randomized": True, "clusters": "centre"}, "varies within clusters"),
        ({"randomized": True, "time": np.arange(120)}, "leave out time="),
        ({"randomized": True, "registry": mscrt.Registry(["gaussian", "glm"])}, "trial"),
    ],
)
def test_a_design_that_cannot_be_followed_is_refused(options, message):
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.crt(*trial(), "arm", copies=9, **options)


def test_strata_that_cut_through_clusters_and_unnamed_groups_are_refused():
    X, y = villages()
    with pytest.raises(mscrt.InputError, match="one stratum"):
        mscrt.crt(X, y, "arm", clusters="village", randomized=X["age"] > 0)
    with pytest.raises(mscrt.InputError, match="name those that were assigned"):
        mscrt.select_groups(X, y, randomized=True)


def test_the_command_takes_the_strata(tmp_path):
    X, y = trial()
    X.assign(y=y).to_csv(path := tmp_path / "trial.csv", index=False)
    words = ["test", str(path), "--response", "y", "--target", "arm", "--strata", "centre", "--copies", "19", "--json"]
    assert "within 4 strata" in json.loads(CliRunner().invoke(main, words).stdout)["assumption"]

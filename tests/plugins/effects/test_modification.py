import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy.special import expit

import mscrt_core as mscrt
from mscrt_plugins.effects._products import products
from tests.benchmarks import estimates
from tests.support import hold_level_together, is_rare

QUICK = {"statistic": "lm-ssr", "copies": 39, "rng": 1}
EFFECT = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def frame():
    """x has the slope 0 in women and 1 in men, and w has 1 in both."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 3)), columns=["x", "w", "age"])
    frame["sex"] = pd.Categorical(rng.choice(["F", "M"], 400), ["M", "F"])
    return frame.assign(y=frame["x"] * (frame["sex"] == "M") + frame["w"] + frame["age"] + rng.normal(size=400))


@pytest.fixture(scope="module")
def found(frame):
    return mscrt.explain(frame, "y", ["x", "w"], by="sex", **QUICK)


def test_each_level_has_the_slope_of_the_regression_with_products(frame, found):
    assert found.table[["column", "by"]].to_numpy().tolist() == [["x", "M"], ["x", "F"], ["w", "M"], ["w", "F"]]
    fit = smf.ols("y ~ sex:x + sex + w + age", frame).fit(cov_type="HC2", use_t=True)
    expected = fit.conf_int().assign(estimate=fit.params).filter(like=":x", axis=0)[["estimate", 0, 1]]
    assert found.table[EFFECT].to_numpy()[:2] == pytest.approx(expected.to_numpy(), abs=0.015)
    assert found.table["rows"].tolist() == frame["sex"].value_counts(sort=False).tolist() * 2
    assert found.modification["column"].tolist() == ["x", "w"]
    assert found.modification["pvalue"][0] < 1e-10 < 1e-3 < found.modification["pvalue"][1]
    assert found.overall.equals(mscrt.explain(frame, "y", ["x", "w"], **QUICK).table)


def test_it_is_shown_and_saved(found):
    assert "does the effect differ with sex? x: p = " in str(found)
    assert not found.exact_intervals
    plain = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (plain["by"], plain["table"][1]["by"], plain["modification"][1]["column"]) == ("sex", "F", "w")
    loaded = pickle.loads(pickle.dumps(found))
    labels = [label.get_text() for label in loaded.plot(Figure().subplots()).get_yticklabels()]
    assert labels[:4] == ["x", "x | sex = M", "x | sex = F", "w"]


def test_by_may_be_values_and_is_always_given(frame):
    named = mscrt.explain(frame, "y", "x", by="sex", given="age", **QUICK)
    assert named.test.given == ("age", "sex")
    for X, by in ((frame, frame["sex"]), (frame.drop(columns="sex"), frame["sex"].array)):
        assert mscrt.explain(X, "y", "x", by=by, given="age", **QUICK).table.equals(named.table)


@pytest.mark.parametrize("curved", [False, True])
def test_the_effect_along_a_continuous_column_is_given_at_three_quantiles(frame, curved):
    def slope(age):
        return age**2 if curved else 1 + age

    y = frame["y"] + frame["x"] * (slope(frame["age"]) - (frame["sex"] == "M"))
    found = mscrt.explain(frame.assign(y=y), "y", "x", by="age", **QUICK)
    places = found.table["by"].to_numpy(dtype=float)
    assert places == pytest.approx(frame["age"].quantile([0.1, 0.5, 0.9]).to_numpy(), abs=0.03)
    assert found.table["estimate"].to_numpy() == pytest.approx(slope(places), abs=0.3)
    assert found.modification["pvalue"][0] < 1e-6


def test_a_factor_gets_each_level_in_each_subgroup(frame):
    rng = np.random.default_rng(1)
    arm = rng.choice(["a", "b", "c"], 400)
    table = pd.DataFrame({"arm": arm, "sex": frame["sex"]})
    table["y"] = 1 * (rng.random(400) < expit(2.5 * (arm == "c") * (frame["sex"] == "F") - 1))
    found = mscrt.explain(table, "y", "arm", by="sex", **QUICK)
    odds = table.groupby(["arm", "sex"], observed=True)["y"].mean().pipe(lambda share: share / (1 - share))
    expected = [odds[row.level, row.by] / odds["a", row.by] for row in found.table.itertuples()]
    assert found.table["estimate"].tolist() == pytest.approx(expected, rel=1e-4)
    assert found.modification["pvalue"][0] < 0.01
    assert (
        found.counts.set_index(["level", "by"])["events"]["c", "F"] == table.query("arm == 'c' and sex == 'F'").y.sum()
    )


def test_a_level_with_no_event_in_one_arm_is_unbounded_and_still_differs(frame):
    treated = 1 * (frame["x"] > 0)
    y = (frame["w"] > 0) & ~((frame["sex"] == "F") & (treated == 1))
    found = mscrt.explain(pd.DataFrame({"treated": treated, "sex": frame["sex"]}), y, "treated", by="sex", **QUICK)
    assert found.table["interval"].tolist() == ["bounded", "unbounded"]
    assert found.modification["pvalue"][0] < 1e-4
    assert any("'treated | sex = F' is unbounded" in note for note in found.notes)


def test_a_level_in_which_the_column_is_constant_leaves_the_others_their_test(frame):
    site = np.where(np.arange(400) < 40, "A", frame["sex"].astype(str))
    table = frame.assign(x=frame["x"] * (site != "A"), site=site).drop(columns="sex")
    found = mscrt.explain(table, "y", "x", by="site", **QUICK)
    assert found.table["interval"].tolist() == ["unbounded", "bounded", "bounded"]
    assert found.modification["pvalue"][0] < 1e-6


def test_rounding_error_is_no_difference(frame):
    found = mscrt.explain(frame.assign(y=0.1 * frame["x"] + frame["w"]), "y", "x", by="sex", **QUICK)
    assert found.modification["pvalue"][0] > 0.5


def test_a_trials_rows_that_lack_by_join_no_subgroup(frame):
    table = frame.assign(x=1 * (frame["x"] > 0), sex=frame["sex"].mask(frame.index < 30))
    found = mscrt.explain(table, "y", "x", by="sex", randomized=True, missing="impute", **QUICK)
    assert found.table["rows"].tolist() == table["sex"].value_counts(sort=False).tolist()
    assert (found.overall["rows"][0], found.counts["rows"].sum()) == (400, 400)
    assert "'sex' is missing in 30 rows, and its effects leave them out." in found.notes


@pytest.mark.parametrize("centred", [False, True])
def test_a_product_that_freezes_the_test_is_named_with_its_remedy(frame, centred):
    table = frame.assign(both=((frame["x"] + 2 * centred) * (frame["age"] - centred)).round(5))
    for verb in (mscrt.crt, mscrt.explain):
        (warning,) = (each for each in verb(table, "y", "both", copies=39, rng=1).warnings if "product" in each)
        assert "'both' is the product of 'x' and 'age'" in warning
        assert "target='x' and by='age'" in warning
    assert not any("product" in each for each in mscrt.explain(table, "y", "w", **QUICK).warnings)


def test_a_product_is_found_at_the_end_of_a_wide_table():
    X = np.random.default_rng(0).normal(size=(400, 200))
    X[:, -1] = X[:, 0] * X[:, 3]
    assert list(products(mscrt.Columns(X), np.array([0]))) == [(199, 0, 3)]


def test_by_takes_the_place_of_the_users_product(frame):
    table = frame.assign(both=frame["x"] * (frame["sex"] == "M"))
    assert any("product of 'x' and 'sex'" in each for each in mscrt.explain(table, "y", "x", **QUICK).warnings)
    found = mscrt.explain(table, "y", "x", by="sex", **QUICK)
    assert found.table.equals(mscrt.explain(frame, "y", "x", by="sex", **QUICK).table)
    assert "'both' is the product of the target and 'sex', and was left out." in found.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "sx"}, "by.*Did you mean 'sex'"),
        ({"by": "x"}, "both the target and by"),
        ({"by": "y"}, "another role"),
        ({"by": "sex", "exclude": "sex"}, "excluded"),
        ({"by": ["sex", "age"]}, "one column.*join their labels"),
        ({"by": np.ones(400)}, "in every row"),
        ({"by": [f"site {j % 51}" for j in range(400)]}, "51 levels"),
        ({"by": pd.Series(range(400), range(400, 0, -1))}, "index of by differs"),
        ({"by": [np.nan, 1.0] * 200}, "'by' has 200 missing"),
    ],
)
def test_a_bad_by_is_refused(frame, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.explain(frame, "y", "x", **options)


@pytest.mark.slow
def test_no_difference_is_found_where_there_is_none():
    """Where a confounder's effect differs, least squares with one product rejects most of the time."""
    cases = [("binary", "2 levels"), ("late entry", "continuous"), ("continuous", "3 levels, uneven noise")]
    cases.append(("continuous", "a confounder's effect differs by 0.6"))
    found = {case: np.array([estimates.modification(seed, *case, 0) for seed in range(1000, 1075)]) for case in cases}
    assert hold_level_together({case: each[:, 0] for case, each in found.items()})
    assert not is_rare(found[cases[-1]][:, 2] <= 0.05)

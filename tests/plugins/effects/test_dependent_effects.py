import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import mscrt_core as mscrt
from tests.benchmarks import estimates
from tests.support import hold_level_together

QUICK = {"copies": 19, "rng": 1}


@pytest.fixture(scope="module")
def visits():
    """dose has the slope 1 within a person, and a trait of the person makes it -1 between them. arm adds 2."""
    rng = np.random.default_rng(0)
    person, visit = np.divmod(np.arange(300), 5)
    trait = 2 * rng.normal(size=60)[person]
    frame = pd.DataFrame({"person": person, "visit": visit, "dose": trait + rng.normal(size=300), "arm": person % 2})
    return frame.assign(y=frame["dose"] - 2 * trait + 2 * frame["arm"] + rng.normal(size=300))


def test_each_column_says_whether_its_effect_is_within_a_cluster(visits):
    found = mscrt.explain(visits, "y", ["dose", "arm"], given=[], clusters="person", **QUICK)
    fixed = sm.OLS(visits["y"], np.column_stack([visits["dose"], np.eye(60)[visits["person"]]])).fit()
    assert found.table["estimate"][0] == pytest.approx(fixed.params.iloc[0])
    assert found.table["scope"].tolist() == ["within", "population"]
    assert "dose: the estimate compares rows of the same cluster" in str(found)
    assert not found.exact_intervals


def test_both_kinds_of_evidence_give_the_mixed_models_slope(visits):
    found = mscrt.explain(visits, "y", "dose", given=[], clusters="person", evidence="both", **QUICK)
    mixed = sm.MixedLM(visits["y"], sm.add_constant(visits["dose"]), visits["person"]).fit()
    assert found.table["estimate"][0] == pytest.approx(mixed.params["dose"], abs=0.01)
    assert found.table["scope"][0] == "population"


@pytest.mark.parametrize("rows", [{"clusters": ["person", "visit"]}, {"clusters": "person", "time": "visit"}])
def test_no_trait_of_a_held_factor_confounds(visits, rows):
    """Four standard errors are 0.3."""
    shock = np.array([3, -2, 0, 4, -3])[visits["visit"]]
    frame = visits.assign(dose=visits["dose"] + shock, y=visits["y"] - shock)
    found = mscrt.explain(frame, "y", "dose", given=[], **rows, **QUICK)
    assert (found.table["estimate"][0], found.table["scope"][0]) == (pytest.approx(1, abs=0.3), "within")


def test_the_levels_of_a_factor_in_clusters_take_the_regressions_pvalues(visits):
    drug = np.random.default_rng(1).choice(["a", "b", "c"], 300)
    frame = visits.assign(drug=drug, y=visits["y"] + 2 * (drug == "c"))
    found = mscrt.explain(frame, "y", "drug", given="dose", clusters="person", by="arm", copies=39, rng=1)
    assert found.overall["estimate"].tolist() == pytest.approx([0, 2], abs=0.65)
    assert found.overall["unadjusted"][1] < 1e-10
    assert found.table["estimate"].tolist() == pytest.approx([0, 0, 2, 2], abs=0.9)


@pytest.mark.parametrize("design", ["random walks", "kinship"])
def test_rows_with_no_independent_sets_get_an_interval_and_no_share(design):
    options, column = estimates.dependent_rows(design, np.random.default_rng(0))
    x = column()
    found = mscrt.explain({"x": x}, x + column(), "x", **options, **QUICK)
    assert found.table[["lower", "upper"]].to_numpy()[0] == pytest.approx([0.88, 1.12], abs=0.25)
    assert np.isnan(found.importance.estimate)


def test_a_randomized_slope_is_exact_even_with_gaps(visits):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"arm": rng.permutation(300) % 2, "age": visits["dose"].mask(np.arange(300) < 30)})
    y = 2 * frame["arm"] + visits["dose"] + rng.normal(size=300)
    found = mscrt.explain(frame, y, "arm", randomized=True, missing="impute", copies=99, rng=1)
    assert (found.validity, found.exact_intervals) == ("model-free", True)
    assert found.table["estimate"][0] == pytest.approx(2, abs=0.6)


@pytest.mark.slow
def test_intervals_cover_in_dependent_rows_and_imputed_tables():
    cases = [("pairs", "binary"), ("12 clusters, between", "continuous"), ("clusters, between", "survival")]
    cases += [("random walks", "continuous"), ("clusters", "ordinal"), ("kinship", "rate")]
    covered = {case: [estimates.dependent(seed, *case)[0] for seed in range(1000, 1045)] for case in cases}
    covered["gaps"] = [estimates.imputed(seed, "continuous", "follow the response")[0] for seed in range(1000, 1030)]
    assert hold_level_together({case: np.array(each, dtype=float) for case, each in covered.items()})

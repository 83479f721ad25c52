"""Confounding that a shrunk or smooth fit would leave, and effects that an eager one would lose, in every verb."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LogisticRegression

import mscrt_core as mscrt
from mscrt_core.sklearn import GroupSelector
from tests.benchmarks import confounding, traps
from tests.support import hold_level_together, is_rare

QUICK = {"copies": 19, "rng": 0}
EASY = [name for name in confounding.DESIGNS if ",000 rows" not in name and name not in ("16 leaves",)]
VERBS = {
    "crt": lambda X, y, **more: mscrt.crt(X, y, "x", **QUICK, **more).pvalue <= 0.05,
    "selection": lambda X, y, **more: (
        mscrt.select_groups(X, y, {"x": ["x"]}, procedure="bh", level=0.05, **QUICK, **more).selected == ["x"]
    ),
    "screen": lambda X, y, **more: (
        mscrt.screen(X.assign(y=y), "y", "x", copies=99, rng=0, **more).table["pvalue"].iloc[0] <= 0.05
    ),
    "explain": lambda X, y, **more: (
        mscrt.explain(X, y, "x", copies=39, rng=0, **more).table.eval("lower > 0 or upper < 0").iloc[0]
    ),
}


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize(
    "name", ["80 sites, a binary target", "30 causes among 125 columns, 150 rows", "a rule of 8 leaves"]
)
def test_every_verb_sees_through_it(verb, name):
    """A size of 0.07 fails 1 time in 1,000, and one of 0.5 passes 1 time in 10."""
    tables = (confounding.draw(np.random.default_rng(seed), name) for seed in range(14))
    assert is_rare([VERBS[verb](*each) for each in tables], 0.07)
    assert VERBS[verb](*confounding.draw(np.random.default_rng(0), name, 20.0))


@pytest.mark.slow
def test_the_level_holds():
    cases = {name: [confounding.pvalue(seed, name) for seed in range(60)] for name in EASY}
    assert hold_level_together(cases, slack=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["16 leaves, 5,000 rows", "32 leaves, 2,000 rows"])
def test_more_rows_bring_more_leaves(name):
    """A size of 0.1 fails 1 time in 1,000, and one of 0.4 passes 1 time in 10."""
    assert is_rare([confounding.pvalue(seed, name) <= 0.05 for seed in range(36)], 0.1)


def test_a_rule_that_both_sides_follow_is_not_called_exact():
    result = mscrt.crt(*confounding.draw(np.random.default_rng(0), "16 leaves"), "x", **QUICK)
    assert result.validity == "approximate"
    assert "through the same curves or steps" in " ".join(result.notes)


def test_a_linear_model_is_seldom_called_approximate():
    def approximate(rng):
        X, shared = confounding.columns(rng, 200, 5, 5)
        x = shared + rng.normal(size=200)
        return not mscrt.crt(X.assign(x=x), shared + x / 5 + rng.normal(size=200), "x", copies=1, rng=0).exact

    assert is_rare([approximate(np.random.default_rng(seed)) for seed in range(60)], 0.02)


def test_a_factor_that_is_coded_as_a_number_is_taken_out():
    """Taken as a line, it has a size above 0.8."""
    tables = (traps.sites(np.random.default_rng(seed)) for seed in range(12))
    assert is_rare([mscrt.crt(each, "y", "x", **QUICK).pvalue <= 0.05 for each in tables], 0.07)


def test_curves_of_the_target_that_the_response_does_not_follow_stay_evidence():
    """Holding them leaves a mobility of 0.45. By chance they are held in 15% of the tables."""
    mobilities = []
    for seed in range(20):
        z, own, noise = np.random.default_rng(seed).normal(size=(3, 300))
        result = mscrt.crt({"z": z, "x": np.sin(5 * z) + 0.7 * own}, z + noise, "x", copies=1, rng=0)
        assert result.validity == "approximate"
        mobilities.append(result.mobility)
    assert np.mean(np.greater(mobilities, 0.7)) > 0.6


def test_a_rare_binary_target_among_many_columns_is_not_fitted_row_by_row():
    rng = np.random.default_rng(0)
    z = 1.0 * (rng.random((600, 150)) < 0.1)
    x = 1.0 * (rng.random(600) < 0.02 + 0.6 * z[:, 0])
    y = np.tanh(z[:, :40].sum(axis=1) / 2 - 2) * 4 + x + rng.normal(size=600) / 2
    result = mscrt.crt(np.column_stack([x, z]), y, 0, copies=99, rng=0)
    assert (result.pvalue <= 0.02, result.mobility > 0.1) == (True, True)


def towns(rng, count, traits=3):
    town = rng.integers(count, size=300)
    values = rng.normal(size=(count, traits + 2))[town]
    X = pd.DataFrame(values[:, 2:]).add_prefix("t").assign(own=rng.normal(size=300), x=values[:, 0])
    return X, values[:, 1] + rng.normal(size=300)


@pytest.mark.parametrize(
    ("count", "traits", "grouped"), [(60, 3, True), (8, 3, False), (600, 3, False), (60, 1, False)]
)
def test_groups_that_the_given_columns_name_are_clusters_if_they_are_many_and_have_more_traits(count, traits, grouped):
    result = mscrt.crt(*towns(np.random.default_rng(0), count, traits), "x", **QUICK)
    assert ("as a trait of those groups" in " ".join(result.notes)) == grouped


@pytest.mark.parametrize("verb", VERBS)
def test_a_trait_of_towns_is_found_and_its_level_holds(verb):
    """Rows that were taken for independent would give a size of 0.25, which passes 1 time in 3."""
    tables = [towns(np.random.default_rng(seed), 60) for seed in range(20)]
    assert is_rare([VERBS[verb](X, y) for X, y in tables], 0.05)
    X, y = tables[0]
    assert VERBS[verb](X, y + X["x"].to_numpy())


@pytest.mark.parametrize(("within", "both"), [(0.2, True), (0.5, False)])
def test_clusters_are_compared_where_little_of_the_target_varies_within_them(within, both):
    rng, person = np.random.default_rng(0), np.arange(300) // 5
    x = rng.normal(size=60)[person] + within * rng.normal(size=300)
    X, y = pd.DataFrame({"x": x, "z": rng.normal(size=300)}), x / 3 + rng.normal(size=300)
    result = mscrt.crt(X, y, "x", clusters=person, copies=199, rng=0)
    assert ("compared with each other" in " ".join(result.notes)) == both
    assert result.pvalue == 0.005 or not both
    assert "compared with each other" not in str(mscrt.crt(X, y, "x", clusters=person, evidence="within", **QUICK))


@pytest.mark.parametrize("declared", [{"clusters": np.arange(400) // 8}, {"time": np.arange(400)}])
@pytest.mark.parametrize(
    "effect", [lambda x, z, e: x * z + e, lambda x, z, e: x**2 + e, lambda x, z, e: e * np.exp(x / 2)]
)
def test_declaring_the_rows_loses_no_kind_of_effect(declared, effect):
    x, z, noise = np.random.default_rng(0).normal(size=(3, 400))
    assert mscrt.crt({"x": x, "z": z}, effect(x, z, noise), "x", copies=99, rng=0, **declared).pvalue == 0.01


def parity(z):
    return np.sign(z[:, :5] - z[:, :5].mean(axis=0)).prod(axis=1)


class Parity(RegressorMixin, BaseEstimator):
    """Knows a shape that no search here could find."""

    def fit(self, X, y):
        self.slope_ = np.sign(X[:, :5]).prod(axis=1) @ np.ravel(y) / len(X)
        return self

    def predict(self, X):
        return self.slope_ * np.sign(X[:, :5]).prod(axis=1)


def hidden(seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(300, 8))
    x, y = parity(z) + rng.normal(size=(2, 300))
    return pd.DataFrame(z).add_prefix("z").assign(x=x), y


@pytest.mark.parametrize("verb", VERBS)
def test_a_learner_takes_out_what_the_search_cannot_find(verb):
    assert VERBS[verb](*hidden(0))
    assert is_rare([VERBS[verb](*hidden(seed), learner=Parity()) for seed in range(5)], 0.05)


def test_a_learner_serves_a_calibration_and_a_selector(monkeypatch):
    X, y = hidden(0)
    options = {"groups": {"x": ["x"]}, "procedure": "bh", "copies": 19, "random_state": 0}
    assert GroupSelector(**options).fit(X, y).support_.any()
    assert not GroupSelector(learner=Parity(), **options).fit(X, y).support_.any()
    calls, fit = [], Parity.fit
    monkeypatch.setattr(Parity, "fit", lambda self, X, y: calls.append(1) or fit(self, X, y))
    mscrt.calibrate(X, y, "x", learner=Parity(), simulations=10, n_jobs=1, **QUICK)
    assert len(calls) > 50


def test_a_classifier_serves_the_side_that_has_classes():
    X, y = hidden(0)
    for table, response in ((X, y > 0), (X.assign(x=X["x"] > 0), y)):
        assert mscrt.crt(table, response, "x", learner=LogisticRegression(), **QUICK).pvalue == 0.05


@pytest.mark.parametrize("learner", [Parity, "forest", lambda X, y: y])
def test_anything_else_is_refused_as_a_learner(learner):
    with pytest.raises(mscrt.InputError, match="learner must be a scikit-learn estimator"):
        mscrt.crt(*hidden(0), "x", learner=learner)


def test_a_third_partys_statistic_reads_the_responses_fit():
    class Score:
        def prepare(self, context, rng):
            fit = context.fit
            return lambda candidates: np.square(fit.adjust(candidates[..., 0]) @ fit.residual[:, 0])

    z, x, noise = np.random.default_rng(0).normal(size=(3, 300))
    X, options = {"z": z, "x": x + np.sin(4 * z)}, {"statistic": Score(), "family": "mvn", "copies": 99, "rng": 0}
    assert mscrt.crt(X, 3 * np.sin(4 * z) + noise, "x", **options).pvalue > 0.05
    assert mscrt.crt(X, 3 * np.sin(4 * z) + noise + x / 3, "x", **options).pvalue == 0.01

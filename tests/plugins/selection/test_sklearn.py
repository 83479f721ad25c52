import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from mscrt_core.sklearn import GroupSelector

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@parametrize_with_checks([GroupSelector(copies=39, early_stop=3)])
def test_estimator_check(estimator, check):
    check(estimator)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, 5)), columns=list("abcde"))
    return X, 2 * X["a"] - X["d"] + rng.normal(size=150)


def test_a_pipeline_fits_on_the_selected_groups(data):
    groups = {"first": ["a", "b"], "second": ["c"], "third": ["d"]}
    selector = GroupSelector(groups, level=0.01, statistic="lm-ssr", random_state=0)
    pipeline = make_pipeline(selector, LinearRegression()).fit(*data)
    assert pipeline[:-1].get_feature_names_out().tolist() == ["a", "b", "d"]
    assert pipeline[-1].coef_ == pytest.approx([2, 0, -1], abs=0.3)


def test_integer_labels_and_text_columns(data):
    X, y = data
    X = X.assign(e=np.where(X["e"] > 0, "yes", "no")).set_axis([4, 3, 2, 1, 0], axis=1)
    selector = GroupSelector([[4], [2]], level=0.01, statistic="lm-ssr", random_state=0).fit(X, y)
    assert selector.get_support(indices=True).tolist() == [0]


def test_warnings_reach_a_pipeline_user(data):
    with pytest.warns(UserWarning, match="copies are too few"):
        GroupSelector(procedure="bh", copies=9, statistic="lm-ssr").fit(*data)


def test_near_twins_are_kept_together():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(200, 2)), 3, axis=1) + 0.01 * rng.normal(size=(200, 6))
    y = X[:, 0] + rng.normal(size=200)
    assert GroupSelector(random_state=0).fit(X, y).get_support().tolist() == [True] * 3 + [False] * 3
    with pytest.warns(UserWarning, match="keeps no column"):
        GroupSelector([[j] for j in range(6)], random_state=0).fit(X, y)


def test_a_marginal_selector_keeps_a_column_that_only_echoes_another(data):
    X, y = data
    X = X.assign(b=X["a"] + 0.3 * X["b"])
    options = {"groups": [["a"], ["b"]], "level": 0.01, "statistic": "lm-ssr", "random_state": 0}
    kept = [GroupSelector(marginal=each, **options).fit(X, y).selection_.selected for each in (False, True)]
    assert kept == [[0], [0, 1]]

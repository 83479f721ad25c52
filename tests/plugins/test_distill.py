import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from sklearn import linear_model
from sklearn.ensemble import ExtraTreesRegressor, StackingRegressor
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mscrt_core as mscrt
from mscrt_plugins.distill._lasso import GAUSSIAN, LOGISTIC, POISSON, Lasso
from mscrt_plugins.distill._path import lasso_path
from tests.support import load

PENALTIES = np.geomspace(0.5, 0.03, 8)


def fitted_path(X, y, model):
    intercepts, slopes = lasso_path(np.ascontiguousarray(X.T), y.astype(float), PENALTIES, model, 1e-16)
    return np.column_stack([intercepts, slopes])


@given(st.integers(0, 999), st.integers(1, 60))
def test_the_linear_path_agrees_with_scikit_learn(seed, width):
    rng = np.random.default_rng(seed)
    X = rng.normal(1, size=(40, width))
    y = X[:, 0] + rng.normal(size=40)
    for row, penalty in zip(fitted_path(X, y, GAUSSIAN), PENALTIES, strict=True):
        expected = linear_model.Lasso(penalty, tol=1e-12, max_iter=10**6).fit(X, y)
        np.testing.assert_allclose(row, [expected.intercept_, *expected.coef_], atol=1e-4)


@pytest.mark.parametrize(("model", "family"), [(LOGISTIC, sm.families.Binomial()), (POISSON, sm.families.Poisson())])
def test_the_glm_paths_agree_with_statsmodels(model, family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 6))
    y = rng.poisson(np.exp(X[:, 0] - X[:, 1] / 2)).clip(0, 1 if model == LOGISTIC else None)
    penalties = PENALTIES[-1] * (np.arange(7) > 0)
    expected = sm.GLM(y, sm.add_constant(X), family).fit_regularized(alpha=penalties, cnvrg_tol=1e-10, maxiter=500)
    ours = fitted_path(X, y, model)[-1]
    loss = [-expected.model.loglike(each) / 150 + penalties @ np.abs(each) for each in (ours, expected.params)]
    # statsmodels never revives a coefficient that has reached 0, so it stops slightly short.
    np.testing.assert_allclose(ours, expected.params, atol=5e-3)
    assert loss[0] <= loss[1] + 1e-9


def test_cross_validation_finds_a_sparse_signal_on_the_responses_scale():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 150))
    signal = 1000 + 50 * X[:, 0]
    response = mscrt.Response(signal + 10 * rng.normal(size=100))
    least, cautious = (
        Lasso(rule=rule)(mscrt.Columns(X), response, np.random.default_rng(1)) for rule in ("min", "1se")
    )
    assert np.std(least[:, 0] - signal) < 6
    assert cautious.std() < least.std()


@pytest.mark.parametrize("statistic", ["glm-l1-d", "glm-l1-r-sst", "lm-l1-r-ssr"])
def test_presets_cope_with_a_class_seen_once(abc, statistic):
    result = mscrt.crt(abc.assign(y=np.arange(100) == 0), "y", "a", statistic=statistic, copies=19, rng=0)
    assert result.statistic_name == statistic
    assert np.isfinite(result.null_distribution).all()


@pytest.mark.parametrize("mode", ["residual", "augment"])
def test_the_second_stage_gets_the_first_stages_fit(abc, mode):
    def first(given, response, rng):
        return given.values[:, :1]

    statistic = mscrt.statistic("distill", first=first, second="lm-ssr", mode=mode)
    y, X = (abc["y"] - abc["b"], abc[["a"]]) if mode == "residual" else (abc["y"], abc[["a", "b"]])
    observed = mscrt.crt(abc, "y", "a", statistic=statistic, copies=1).statistic
    assert observed == pytest.approx(-sm.OLS(y, sm.add_constant(X)).fit().ssr)


@pytest.mark.parametrize(
    ("first", "y"),
    [
        (ExtraTreesRegressor(10), lambda y: y),
        (StackingRegressor([("ridge", linear_model.Ridge())], cv=KFold(3, shuffle=True)), lambda y: y),
        (make_pipeline(StandardScaler(), linear_model.LogisticRegression()), lambda y: y > 0),
        (linear_model.RidgeClassifier(), lambda y: np.where(y > 1, "high", np.where(y > -1, "mid", "low"))),
    ],
)
def test_any_estimator_is_a_first_stage_and_repeats(abc, first, y):
    statistic = mscrt.statistic("distill", first=first, second="maxcor")
    one, other = (mscrt.crt(abc[list("abc")], y(abc["y"]), "b", statistic=statistic, copies=99, rng=0) for _ in "12")
    assert (one.pvalue, one.statistic) == (0.01, other.statistic)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": "lasso"}, "first must be"),
        ({"mode": "both"}, "mode must be"),
        ({"first": linear_model.RidgeClassifier()}, "classifier, but the response is continuous"),
        ({"second": "f-sum"}, "second stage of 'distill'"),
    ],
)
def test_bad_stages_are_refused(abc, options, message):
    with pytest.raises(mscrt.InputError, match=message):
        mscrt.crt(abc, "y", "a", statistic=mscrt.statistic("distill", **options))


@pytest.mark.parametrize(
    ("target", "low", "high"), [("CAT,DOW,HON,MMM,PG", 0.025, 0.065), ("AMGN,CRM,MSFT,UNH", 0, 0.003)]
)
def test_the_papers_stock_pvalues(target, low, high):
    """The paper has 0.043 and 0.001. The median of nine seeds has a standard error near 0.004."""
    options = {"graph": load("stocks_graph"), "statistic": "lm-l1-r-ssr"}
    pvalues = [mscrt.crt(load("stocks"), "DIA", target.split(","), rng=seed, **options).pvalue for seed in range(9)]
    assert low < np.median(pvalues) < high

import numpy as np
import pytest
from sklearn.ensemble import BaggingRegressor
from sklearn.linear_model import LogisticRegression, Ridge, RidgeCV
from sklearn.model_selection import KFold, cross_val_predict

from mscrt_core.sklearn import predict_held_out, seeded


@pytest.mark.parametrize("classes", [False, True])
def test_held_out_predictions_equal_those_of_scikit_learn(abc, classes):
    X, y = abc[list("abc")].to_numpy(), abc["y"].to_numpy()
    folds = list(KFold(4, shuffle=True, random_state=0).split(X))
    model, y = (LogisticRegression(), np.digitize(y, [-1, 1])) if classes else (Ridge(), y)
    expected = cross_val_predict(model, X, y, cv=folds, method="predict_proba" if classes else "predict")
    truth = np.eye(3)[y] if classes else y[:, None]
    np.testing.assert_allclose(predict_held_out(model, X, truth, folds), expected.reshape(truth.shape))


def test_every_unset_random_state_is_fixed_in_a_copy():
    original = BaggingRegressor(RidgeCV(cv=KFold(3, shuffle=True)))
    model = seeded(original, np.random.default_rng(0))
    assert None not in (model.random_state, model.estimator.cv.random_state)
    assert (original.random_state, original.estimator.cv.random_state) == (None, None)
    assert seeded(Ridge(random_state=7), np.random.default_rng(0)).random_state == 7

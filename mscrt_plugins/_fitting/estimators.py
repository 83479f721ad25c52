"""A user's scikit-learn estimator inside a statistic."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.random import Generator

from mscrt_core import InputError
from mscrt_core.arrays import Floats, Ints


def seeded(estimator: Any, rng: Generator) -> Any:
    """Return a copy in which every random state, also of nested estimators and splitters, is a fixed number.

    Args:
        estimator: a scikit-learn estimator. A random state that it already has is kept.
        rng: the generator that `prepare` was given.

    Returns:
        An unfitted clone, which gives the same fit each time that it sees the same data.

    Examples:
        >>> import numpy as np
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> from mscrt_core.sklearn import seeded
        >>> type(seeded(DecisionTreeRegressor(), np.random.default_rng()).random_state)
        <class 'int'>
    """
    from sklearn.base import clone

    model = clone(estimator)
    for name, value in model.get_params(deep=True).items():
        if name.endswith("random_state") and value is None:
            model.set_params(**{name: int(rng.integers(2**31))})
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = int(rng.integers(2**31))
    return model


def predict_held_out(estimator: Any, features: Floats, truth: Floats, folds: Iterable[tuple[Ints, Ints]]) -> Floats:
    """Predict the test rows of each fold from a fit to its training rows.

    Args:
        estimator: a scikit-learn regressor, which is fitted to each column of `truth`, or a classifier.
        features: (n, d).
        truth: (n, k). For a classifier, an indicator of each class.
        folds: pairs (train, test) of row positions.

    Returns:
        (n, k), with NaN in a row that no fold tests. A classifier gives probabilities, or 0 and 1 if it has none.

    Examples:
        >>> import numpy as np
        >>> from sklearn.linear_model import LinearRegression
        >>> from mscrt_core.sklearn import predict_held_out
        >>> x = np.arange(4.0)[:, None]
        >>> predict_held_out(LinearRegression(), x, 2 * x, [([0, 1], [2, 3])]).round(6).ravel().tolist()
        [nan, nan, 4.0, 6.0]
    """
    from sklearn.base import clone, is_classifier

    predict = _classify if is_classifier(estimator) else _regress
    fitted = np.full(truth.shape, np.nan)
    for train, test in folds:
        try:
            fitted[test] = predict(clone(estimator), features[train], truth[train], features[test])
        except ValueError as error:
            raise InputError(f"The estimator {estimator!r} failed on {len(train)} rows: {error}") from error
    return fitted


def _regress(model: Any, features: Floats, truth: Floats, new: Floats) -> Floats:
    from sklearn.base import clone

    return np.column_stack([clone(model).fit(features, column).predict(new) for column in truth.T])


def _classify(model: Any, features: Floats, truth: Floats, new: Floats) -> Floats:
    # A fold may lack a rare class, and some classifiers refuse gaps in the codes, or a single class.
    present, codes = np.unique(truth.argmax(axis=1), return_inverse=True)
    indicators = np.eye(truth.shape[1])[present]
    if len(present) == 1:
        return indicators.repeat(len(new), axis=0)
    fitted = model.fit(features, codes)
    if hasattr(fitted, "predict_proba"):
        return fitted.predict_proba(new) @ indicators
    return indicators[fitted.predict(new)]

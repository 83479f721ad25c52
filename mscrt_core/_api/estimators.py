"""A user's scikit-learn estimator inside a statistic. Plugins cannot import each other, so they share this."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.random import Generator
from sklearn.base import clone, is_classifier

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.errors import InputError


def seeded(estimator: Any, rng: Generator) -> Any:
    """Return a copy in which every random state, also of nested estimators and splitters, is a fixed number."""
    model = clone(estimator)
    for name, value in model.get_params(deep=True).items():
        if name.endswith("random_state") and value is None:
            model.set_params(**{name: int(rng.integers(2**31))})
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = int(rng.integers(2**31))
    return model


def predict_held_out(estimator: Any, features: Floats, truth: Floats, folds: Iterable[tuple[Ints, Ints]]) -> Floats:
    """Predict `truth` (n, k) in the test rows of each fold (train, test), from a fit to its training rows.

    A regressor is fitted to each column. For a classifier, `truth` holds an indicator of each class, and the
    predictions are probabilities, or 0 and 1 if it gives none. A row that no fold tests gets NaN.
    """
    predict = _classify if is_classifier(estimator) else _regress
    fitted = np.full(truth.shape, np.nan)
    for train, test in folds:
        try:
            fitted[test] = predict(estimator, features[train], truth[train], features[test])
        except ValueError as error:
            raise InputError(f"The estimator {estimator!r} failed on {len(train)} rows: {error}") from error
    return fitted


def _regress(model: Any, features: Floats, truth: Floats, new: Floats) -> Floats:
    return np.column_stack([clone(model).fit(features, column).predict(new) for column in truth.T])


def _classify(model: Any, features: Floats, truth: Floats, new: Floats) -> Floats:
    # A fold may lack a rare class, and some classifiers refuse gaps in the codes, or a single class.
    present, codes = np.unique(truth.argmax(axis=1), return_inverse=True)
    indicators = np.eye(truth.shape[1])[present]
    if len(present) == 1:
        return indicators.repeat(len(new), axis=0)
    fitted = clone(model).fit(features, codes)
    if hasattr(fitted, "predict_proba"):
        return fitted.predict_proba(new) @ indicators
    return indicators[fitted.predict(new)]

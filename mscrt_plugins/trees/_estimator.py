"""Any scikit-learn regressor or classifier as a statistic."""

from typing import Any, ClassVar

import numpy as np
from attrs import field, frozen
from numpy.random import Generator

from mscrt_core import Context, InputError, Response, one_hot
from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Scorer
from mscrt_plugins.trees._outputs import CLASSES, EVERY_KIND, AtLeast, Outputs, deal_folds, standardized


def _check_estimator(instance: object, option: object, estimator: Any) -> None:
    methods = all(hasattr(type(estimator), method) for method in ("fit", "predict", "get_params"))
    if estimator is not None and not methods:
        raise InputError(f"estimator must be a scikit-learn regressor or classifier, as in SVR(), not {estimator!r}.")


@frozen(eq=False)
class CrossValidated:
    """Cross-validated fit of any scikit-learn estimator (by default, ridge) on the target and given columns.

    The score is minus the mean squared error; for a classifier, that of its probabilities (the Brier score).
    The estimator gets standardized, one-hot columns, and a standardized response unless that holds classes or
    counts.
    """

    name: ClassVar[str] = "estimator"
    estimator: Any = field(default=None, validator=_check_estimator)
    folds: int = field(default=5, validator=AtLeast(2))

    @property
    def responses(self) -> tuple[str, ...]:
        return CLASSES if self._classifies() else EVERY_KIND

    def _classifies(self) -> bool:
        from sklearn.base import is_classifier

        return self.estimator is not None and is_classifier(self.estimator)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        response, given, target = context.response, context.given.matrix, context.layout.target
        model, folds = _seeded(self.estimator, rng), deal_folds(response, self.folds, rng)
        predict = _classify if self._classifies() else _regress
        truth = _truth(response, classify=self._classifies())

        def score(candidate: Floats) -> float:
            features = np.hstack([standardized(one_hot(candidate, target)), given])
            loss = 0.0
            for train, test in folds:
                try:
                    fitted = predict(model, features[train], truth[train], features[test])
                except ValueError as error:
                    raise InputError(f"The estimator {model!r} failed on {len(train)} rows: {error}") from error
                loss += np.square(truth[test] - fitted).sum()
            return -loss / len(truth)

        return lambda candidates: np.array([score(candidate) for candidate in candidates])


def _seeded(estimator: Any, rng: Generator) -> Any:
    """A copy in which every random state, also of nested estimators and splitters, is a fixed number."""
    from sklearn.base import clone
    from sklearn.linear_model import Ridge

    model = Ridge() if estimator is None else clone(estimator)
    for name, value in model.get_params(deep=True).items():
        if name.split("__")[-1] == "random_state" and value is None:
            model.set_params(**{name: int(rng.integers(2**31))})
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = int(rng.integers(2**31))
    return model


def _truth(response: Response, *, classify: bool) -> Floats:
    if classify:
        return np.eye(len(response.levels))[response.values.astype(int)]
    return response.matrix if response.kind == "count" else Outputs.of(response).values


def _regress(model: Any, features: Floats, truth: Floats, new: Floats) -> Floats:
    from sklearn.base import clone

    return np.column_stack([clone(model).fit(features, column).predict(new) for column in truth.T])


def _classify(model: Any, features: Floats, truth: Floats, new: Floats) -> Floats:
    """Probabilities (len(new), classes); 0 or 1 if the classifier gives none."""
    from sklearn.base import clone

    # A fold may lack a rare class, and some classifiers refuse gaps in the codes, or a single class.
    present, codes = np.unique(truth.argmax(axis=1), return_inverse=True)
    indicators = np.eye(truth.shape[1])[present]
    if len(present) == 1:
        return indicators.repeat(len(new), axis=0)
    fitted = clone(model).fit(features, codes)
    if hasattr(fitted, "predict_proba"):
        return fitted.predict_proba(new) @ indicators
    return indicators[fitted.predict(new)]

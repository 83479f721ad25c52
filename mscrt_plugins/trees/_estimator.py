"""Any scikit-learn regressor or classifier as a statistic."""

from typing import Any, ClassVar

import numpy as np
from attrs import evolve, field, frozen
from numpy.random import Generator

from mscrt_core import Context, InputError, Response, one_hot
from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Scorer
from mscrt_plugins._fitting.estimators import predict_held_out, seeded
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS
from mscrt_plugins.trees._outputs import CLASSES, AtLeast, Outputs, deal_folds, standardized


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
        return (*CLASSES, "ordinal") if self._classifies() else INDEPENDENT_FORMS

    def _classifies(self) -> bool:
        from sklearn.base import is_classifier

        return self.estimator is not None and is_classifier(self.estimator)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        from sklearn.linear_model import Ridge

        response = context.response
        given = context.given.matrix
        target = context.layout.target
        if self._classifies() and response.kind == "ordinal":
            response = evolve(response, kind="multiclass")
        model = seeded(Ridge() if self.estimator is None else self.estimator, rng)
        folds = deal_folds(response, self.folds, rng)
        truth = _truth(response, classify=self._classifies())

        def score(candidate: Floats) -> float:
            features = np.hstack([standardized(one_hot(candidate, target)), given])
            errors = np.square(truth - predict_held_out(model, features, truth, folds))
            return -sum(errors[test].sum() for _, test in folds) / len(truth)

        return lambda candidates: np.array([score(candidate) for candidate in candidates])


def _truth(response: Response, *, classify: bool) -> Floats:
    if classify:
        return np.eye(len(response.levels))[response.values.astype(int)]
    return response.matrix if response.form == "count" else Outputs.of(response).values

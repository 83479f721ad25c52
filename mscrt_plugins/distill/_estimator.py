"""A scikit-learn estimator as a first stage."""

from typing import Any

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Columns, InputError, Response
from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.estimators import predict_held_out, seeded

_FOLDS = 5


@frozen(eq=False)
class CrossFitted:
    """Predicts each row from the other folds: a flexible learner's own fit would leave no residuals."""

    estimator: Any

    @property
    def classifies(self) -> bool:
        from sklearn.base import is_classifier

        return bool(is_classifier(self.estimator))

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Floats:

        model = seeded(self.estimator, rng)
        truth = response.matrix
        if self.classifies:
            if response.kind not in ("binary", "multiclass", "ordinal"):
                raise InputError(f"first is a classifier, but the response is {response.kind}. Pass a regressor.")
            truth = np.eye(len(response.levels))[response.values.astype(int)]
        dealt = rng.permutation(given.rows) % _FOLDS
        folds = [(np.flatnonzero(dealt != fold), np.flatnonzero(dealt == fold)) for fold in np.unique(dealt)]
        predicted = predict_held_out(model, given.matrix, truth, folds)
        # The chances of the classes become the expected value of `response.matrix`.
        return (
            predicted @ (truth.T @ response.matrix / truth.sum(axis=0).clip(1)[:, None])
            if self.classifies
            else predicted
        )

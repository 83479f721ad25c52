"""A scikit-learn estimator as a first stage."""

from typing import Any

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Columns, InputError, Response
from mscrt_core.arrays import Floats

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
        from mscrt_core.sklearn import predict_held_out, seeded

        model, truth = seeded(self.estimator, rng), response.matrix
        if self.classifies:
            if response.kind not in ("binary", "multiclass"):
                raise InputError(f"first is a classifier, but the response is {response.kind}. Pass a regressor.")
            truth = np.eye(len(response.levels))[response.values.astype(int)]
        dealt = rng.permutation(given.rows) % _FOLDS
        folds = [(np.flatnonzero(dealt != fold), np.flatnonzero(dealt == fold)) for fold in np.unique(dealt)]
        # A binary response has one column, that of its second class.
        return predict_held_out(model, given.matrix, truth, folds)[:, -response.matrix.shape[1] :]

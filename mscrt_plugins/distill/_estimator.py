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

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Floats:
        from sklearn.base import clone, is_classifier

        model = clone(self.estimator)
        for key, value in model.get_params().items():
            if key.endswith("random_state") and value is None:
                model.set_params(**{key: int(rng.integers(2**31))})
            elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
                value.random_state = int(rng.integers(2**31))
        classifies = is_classifier(model)
        if classifies and response.kind not in ("binary", "multiclass"):
            raise InputError(f"first is a classifier, but the response is {response.kind}. Pass a regressor.")
        folds = rng.permutation(given.rows) % _FOLDS
        fitted = np.empty(response.matrix.shape)
        for held in (folds == fold for fold in np.unique(folds)):
            train, test = given.matrix[~held], given.matrix[held]
            if classifies:
                fitted[held] = _chances(clone(model), train, response, ~held, test)
            else:
                for k, column in enumerate(response.matrix.T):
                    fitted[held, k] = np.ravel(clone(model).fit(train, column[~held]).predict(test))
        return fitted


def _chances(model: Any, train: Floats, response: Response, rows: Any, test: Floats) -> Floats:
    """A rare class may be absent from the training rows, and then gets no chance."""
    seen, codes = np.unique(response.values[rows].astype(int), return_inverse=True)
    chances = np.zeros((len(test), len(response.levels)))
    if len(seen) == 1:
        chances[:, seen] = 1
    elif hasattr(model.fit(train, codes), "predict_proba"):
        chances[:, seen] = model.predict_proba(test)
    else:
        chances[np.arange(len(test)), seen[model.predict(test)]] = 1
    return chances[:, -response.matrix.shape[1] :]

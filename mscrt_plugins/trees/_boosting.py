"""The gradient boosting statistic, on XGBoost (Chen and Guestrin 2016)."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np
from attrs import field, frozen
from numpy.random import Generator
from numpy.typing import NDArray

from mscrt_core import Column, Columns, Context, InputError, Layout, Response
from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Scorer
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS
from mscrt_plugins.trees._forest import refuse_wide
from mscrt_plugins.trees._outputs import CLASSES, AtLeast, Outputs, deal_folds, standardized

# Nothing is subsampled, so a fit uses no random numbers. The core's threads supply the parallelism.
_SETTINGS = {"max_depth": 3, "eta": 0.1, "tree_method": "hist", "max_bin": 64, "nthread": 1}
_FOLDS = 5


def require_xgboost() -> None:
    if find_spec("xgboost") is None:
        raise InputError(
            "The statistics xgb, xgb-d and xgb-rr need XGBoost. Install it with `pip install xgboost`, "
            'or with `pip install ".[xgboost]"` in a clone of mscrt.'
        )


@frozen
class Boosting:
    """Total gain of the splits on the target's columns in boosted trees (needs XGBoost)."""

    name: ClassVar[str] = "xgb"
    responses: ClassVar[tuple[str, ...]] = INDEPENDENT_FORMS
    trees: int = field(default=100, validator=AtLeast(1))

    def unsupported(self, layout: Layout) -> str | None:
        return refuse_wide(self.name, layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        require_xgboost()
        target = context.layout.target
        given = _features(context.given.values, context.given.columns)
        labels, objective = _task(context.response, classify=context.response.kind in CLASSES)
        # XGBoost gives a tie to the earlier column, and the target should earn only what it adds.
        columns = context.given.columns + target

        def score(candidate: Floats) -> float:
            features = np.hstack([given, _features(candidate, target)])
            booster = _train(_matrix(features, columns, labels), objective, self.trees)
            gains = booster.get_score(importance_type="total_gain")
            return sum(gains.get(f"f{j}", 0.0) for j in range(given.shape[1], len(columns)))

        return lambda candidates: np.array([score(candidate) for candidate in candidates])


@frozen
class BoostingStage:
    """A first stage: out-of-fold predictions, after the number of rounds that predicts best."""

    trees: int
    classify: bool

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Floats:
        require_xgboost()
        outputs = Outputs.of(response)
        classify = self.classify and response.kind in CLASSES
        if len(given) == 0:
            return outputs.restore(0 * outputs.values)
        labels, objective = _task(response, classify=classify)
        features = _features(given.values, given.columns)
        stops = np.unique(np.geomspace(1, self.trees, 8).round().astype(int)).tolist()
        fitted = np.empty((len(stops), *outputs.values.shape))
        for train, test in deal_folds(response, _FOLDS, rng):
            booster = _train(_matrix(features[train], given.columns, labels[train]), objective, self.trees)
            held_out = _matrix(features[test], given.columns)
            for i, stop in enumerate(stops):
                fitted[i, test] = booster.predict(held_out, iteration_range=(0, stop)).reshape(len(test), -1)
        if classify:
            fitted -= outputs.centre
        return outputs.restore(fitted[np.square(fitted - outputs.values).sum(axis=(1, 2)).argmin()])


def _features(values: Floats, columns: Sequence[Column]) -> NDArray[np.float32]:
    """XGBoost works in float32, in which a large offset would wipe out a column's spread."""
    categorical = np.array([column.kind == "categorical" for column in columns], dtype=bool)
    return np.where(categorical, values, standardized(values)).astype(np.float32)


def _task(response: Response, *, classify: bool) -> tuple[Floats, dict[str, Any]]:
    """The labels, and XGBoost's settings for them."""
    if not classify:
        return Outputs.of(response).values, {"objective": "reg:squarederror", "base_score": 0.0}
    if response.kind == "binary":
        return response.values, {"objective": "binary:logistic", "base_score": float(response.values.mean())}
    return response.values, {"objective": "multi:softprob", "num_class": len(response.levels), "base_score": 0.5}


def _matrix(features: NDArray[np.float32], columns: Sequence[Column], labels: Floats | None = None) -> Any:
    from xgboost import DMatrix

    types = ["c" if column.kind == "categorical" else "q" for column in columns]
    return DMatrix(features, labels, feature_types=types, enable_categorical=True, nthread=1)


def _train(matrix: Any, objective: dict[str, Any], rounds: int) -> Any:
    from xgboost import train

    return train(_SETTINGS | objective, matrix, rounds, verbose_eval=False)

"""Presets of the distill plugin: trees fitted once to the given columns, then to each copy of the target."""

from typing import ClassVar

from attrs import field, frozen
from numpy.random import Generator

from mscrt_core import Context
from mscrt_core.hookspecs import Scorer, Statistic
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS
from mscrt_plugins.trees._boosting import Boosting, BoostingStage
from mscrt_plugins.trees._forest import Forest, ForestStage
from mscrt_plugins.trees._outputs import AtLeast


@frozen
class _Distilled:
    responses: ClassVar[tuple[str, ...]] = INDEPENDENT_FORMS
    _first: ClassVar[type[ForestStage | BoostingStage]]
    _second: ClassVar[type[Forest | Boosting]]
    _mode: ClassVar[str]
    trees: int = field(default=100, validator=AtLeast(1))

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        first = self._first(self.trees, classify=self._mode == "augment")
        distill: Statistic = context.layout.registry.statistic(
            "distill", first=first, second=self._second(self.trees), mode=self._mode
        )
        return distill.prepare(context, rng)


class AugmentedForest(_Distilled):
    """Forest importance of the target, beside a first forest's predictions from the given columns."""

    name, _first, _second, _mode = "rf-d", ForestStage, Forest, "augment"


class ResidualForest(_Distilled):
    """Forest importance of the target for the residuals of a first forest on the given columns."""

    name, _first, _second, _mode = "rf-rr", ForestStage, Forest, "residual"


class AugmentedBoosting(_Distilled):
    """Boosting gain of the target, beside boosted predictions from the given columns (needs XGBoost)."""

    name, _first, _second, _mode = "xgb-d", BoostingStage, Boosting, "augment"


class ResidualBoosting(_Distilled):
    """Boosting gain of the target for the residuals of boosting on the given columns (needs XGBoost)."""

    name, _first, _second, _mode = "xgb-rr", BoostingStage, Boosting, "residual"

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

    name = "rf-d"
    _first = ForestStage
    _second = Forest
    _mode = "augment"


class ResidualForest(_Distilled):
    """Forest importance of the target for the residuals of a first forest on the given columns."""

    name = "rf-rr"
    _first = ForestStage
    _second = Forest
    _mode = "residual"


class AugmentedBoosting(_Distilled):
    """Boosting gain of the target, beside boosted predictions from the given columns (needs XGBoost)."""

    name = "xgb-d"
    _first = BoostingStage
    _second = Boosting
    _mode = "augment"


class ResidualBoosting(_Distilled):
    """Boosting gain of the target for the residuals of boosting on the given columns (needs XGBoost)."""

    name = "xgb-rr"
    _first = BoostingStage
    _second = Boosting
    _mode = "residual"

"""Statistics from machine learning: random forests, boosted trees, and any scikit-learn estimator."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.trees._boosting import Boosting
from mscrt_plugins.trees._estimator import CrossValidated
from mscrt_plugins.trees._forest import Forest
from mscrt_plugins.trees._presets import AugmentedBoosting, AugmentedForest, ResidualBoosting, ResidualForest


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    for direct in (Forest, Boosting, CrossValidated):
        register(direct.name, direct)
    for preset in (AugmentedForest, ResidualForest, AugmentedBoosting, ResidualBoosting):
        register(preset.name, preset, needs=("distill",))

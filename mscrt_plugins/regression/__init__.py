"""The fits of the response behind `explain` and `calibrate`."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.regression._prediction import predictor
from mscrt_plugins.regression._ratios import log_ratio
from mscrt_plugins.regression._simulation import simulator
from mscrt_plugins.regression._smoothers import smoothers


class Regression:
    """Linear, logistic, negative binomial and Cox regressions on the curved terms that the data need."""

    smoothers = staticmethod(smoothers)
    log_ratio = staticmethod(log_ratio)
    predictor = staticmethod(predictor)
    simulator = staticmethod(simulator)


@hookimpl
def mscrt_register_models(register: Register) -> None:
    register("regression", Regression, priority=50)

"""The fits of the response behind `explain` and `calibrate`, and the terms that `auto` hands to a family."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins._fitting.learner import followed_columns, followed_terms
from mscrt_plugins._fitting.terms import curved_terms
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS
from mscrt_plugins.regression._prediction import predictor
from mscrt_plugins.regression._ratios import log_ratio
from mscrt_plugins.regression._simulation import simulator
from mscrt_plugins.regression._smoothers import smoothers

# `calibrate` works wherever a model of the response is loaded.
_CALIBRATE = "calibrate (mscrt calibrate) measures the error on this table."


class Regression:
    """Linear, logistic, ordinal, negative binomial and Cox regressions on the curved terms that the data need."""

    responses = (*INDEPENDENT_FORMS, "start-stop")
    followed_terms = staticmethod(followed_terms)
    followed_columns = staticmethod(followed_columns)
    smoothers = staticmethod(smoothers)
    log_ratio = staticmethod(log_ratio)
    predictor = staticmethod(predictor)
    simulator = staticmethod(simulator)
    study_simulator = staticmethod(simulator)


@hookimpl
def mscrt_register_models(register: Register) -> None:
    register("regression", Regression, priority=50, advice={"doubt": _CALIBRATE})


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    register("curved_terms", curved_terms)

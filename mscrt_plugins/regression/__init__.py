"""The fits of the response behind a test, `explain` and `calibrate`."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins._fitting.adjusting import response_fit
from mscrt_plugins._fitting.estimators import predict_held_out, seeded
from mscrt_plugins._fitting.lasso import followed_columns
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
    fit_response = staticmethod(response_fit)
    followed_columns = staticmethod(followed_columns)
    smoothers = staticmethod(smoothers)
    log_ratio = staticmethod(log_ratio)
    predictor = staticmethod(predictor)
    simulator = staticmethod(simulator)


@hookimpl
def mscrt_register_models(register: Register) -> None:
    register("regression", Regression, priority=50, advice={"doubt": _CALIBRATE})


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    for each in (curved_terms, predict_held_out, seeded):
        register(each.__name__, each)

"""Two-stage statistics: fit the response on the given columns once, then score the target against that fit."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.distill._distill import Distill
from mscrt_plugins.distill._lasso import Lasso


def _glm_l1_d(rule: str = Lasso().rule) -> Distill:
    """Deviance of a GLM on the target and the fit of a lasso GLM on the given columns."""
    responses = ("continuous", "binary", "multiclass", "count", "ordinal")
    return Distill(Lasso(glm=True, rule=rule), "glm-dev", "augment", name="glm-l1-d", responses=responses)


def _glm_l1_r_sst(rule: str = Lasso().rule) -> Distill:
    """lm-sst of the target for the residuals of a lasso GLM on the given columns."""
    return Distill(Lasso(glm=True, rule=rule), "lm-sst", "residual", name="glm-l1-r-sst")


def _lm_l1_r_ssr(rule: str = Lasso().rule) -> Distill:
    """lm-ssr of the target for the residuals of a linear lasso on the given columns."""
    return Distill(Lasso(rule=rule), "lm-ssr", "residual", name="lm-l1-r-ssr")


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("distill", Distill)
    register("glm-l1-d", _glm_l1_d, needs=["glm"])
    register("glm-l1-r-sst", _glm_l1_r_sst, needs=["glm"])
    register("lm-l1-r-ssr", _lm_l1_r_ssr, priority=15, needs=["glm"])

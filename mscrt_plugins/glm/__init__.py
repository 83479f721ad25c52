"""Statistics from linear and generalized linear models, fitted directly to the target and the given columns."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.glm._deviance import GlmDev
from mscrt_plugins.glm._linear import LmSsr, LmSst, MaxCor, MaxPartialCor, PartialR2


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("lm-sst", LmSst)
    register("lm-ssr", LmSsr, priority=20)
    register("glm-dev", GlmDev, priority=30)
    register("maxcor", MaxCor, priority=10)
    register("partial-r2", PartialR2)
    register("max-partial-cor", MaxPartialCor)

"""An example plugin for mscrt."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_poisson.family import Poisson
from mscrt_poisson.procedure import Bonferroni
from mscrt_poisson.statistic import Spearman


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("poisson", Poisson)


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("spearman", Spearman)


@hookimpl
def mscrt_register_procedures(register: Register) -> None:
    register("bonferroni", Bonferroni)

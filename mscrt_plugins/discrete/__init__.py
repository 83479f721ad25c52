"""Families and a statistic for columns with few distinct values."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.discrete._family import Discrete
from mscrt_plugins.discrete._g2 import G2
from mscrt_plugins.discrete._pairwise import Ising, Potts


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("discrete", Discrete, priority=50)
    register("ising", Ising)
    register("potts", Potts)


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("g2", G2)

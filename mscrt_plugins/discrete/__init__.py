"""Families and a statistic for columns with few distinct values."""

from mscrt_core import Layout, hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.discrete._family import Discrete
from mscrt_plugins.discrete._g2 import G2
from mscrt_plugins.discrete._pairwise import Ising, Potts


def _auto(layout: Layout) -> dict[str, object]:
    # Permuting whole rows would keep every dependence within the target, and so test nothing of a graph.
    return {"joint": False if layout.checks_graph else "auto"}


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("discrete", Discrete, priority=50, auto=_auto)
    register("ising", Ising)
    register("potts", Potts)


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("g2", G2)

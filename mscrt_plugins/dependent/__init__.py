"""Families for clusters, series and panels, and the statistic that reads such rows."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.dependent._families import Clustered, Serial
from mscrt_plugins.dependent._statistic import Whitened

_BORROWED = ("discrete", "gaussian", "logistic")


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("clustered", Clustered, priority=45, needs=_BORROWED)
    register("serial", Serial, priority=45, needs=_BORROWED)


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("whitened", Whitened, needs=("omnibus",))

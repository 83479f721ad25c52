"""Families for clusters, series and panels, and the statistic that reads such rows."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.dependent._families import Clustered, Serial
from mscrt_plugins.dependent._statistic import Whitened
from mscrt_plugins.dependent._subjects import Baseline

_DELEGATES = ("discrete", "gaussian", "logistic")


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("baseline", Baseline, priority=60)
    register("clustered", Clustered, priority=45, needs=_DELEGATES)
    register("serial", Serial, priority=45, needs=_DELEGATES)


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("whitened", Whitened, needs=("omnibus",))

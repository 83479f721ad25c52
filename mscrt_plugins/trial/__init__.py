"""The family that `randomized=` calls for, and the statistic of a cluster-randomized trial."""

from mscrt_core import Layout, hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.trial._family import Randomized
from mscrt_plugins.trial._statistic import ClusterResiduals


def _auto(layout: Layout) -> dict[str, object] | None:
    return None if layout.strata is None else {}


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("randomized", Randomized, priority=1000, auto=_auto)


def _in_clusters(layout: Layout) -> dict[str, object] | None:
    return _auto(layout) if layout.structure and layout.structure.kind == "clusters" else None


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("cluster-residuals", ClusterResiduals, priority=1000, auto=_in_clusters, needs=("omnibus",))

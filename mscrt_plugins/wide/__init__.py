"""An approximate family for tables with more columns than the rows can fit, and no graph."""

from mscrt_core import Layout, hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins._fitting.lasso import is_high_dimensional
from mscrt_plugins.wide._family import Wide, has_many_discrete


def _auto(layout: Layout) -> dict[str, object] | None:
    if layout.checks_graph or layout.screens:
        return None
    return {} if is_high_dimensional(layout) or has_many_discrete(layout) else None


@hookimpl
def mscrt_register_families(register: Register) -> None:
    # Above the exact numeric families, whose copies would hardly move where this one is offered.
    register("wide", Wide, priority=42, auto=_auto, needs=["gaussian"])

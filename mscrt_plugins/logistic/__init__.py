"""An approximate family for discrete targets that exact copies would leave where they are."""

from mscrt_core import Layout, hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.logistic._family import Logistic


def _auto(layout: Layout) -> dict[str, object] | None:
    # Its copies keep the dependence within the target, and so test nothing of a graph.
    return None if layout.checks_graph else {}


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("logistic", Logistic, priority=5, auto=_auto)

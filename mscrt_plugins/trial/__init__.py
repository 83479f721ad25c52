"""The family of a randomized trial, which `randomized=` calls for."""

from mscrt_core import Layout, hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.trial._family import Randomized


def _auto(layout: Layout) -> dict[str, object] | None:
    return None if layout.strata is None else {}


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("randomized", Randomized, priority=1000, auto=_auto)

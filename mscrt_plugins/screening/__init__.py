"""A family and a statistic for screens, whose cost for each copy follows the target's carriers and not the rows."""

from mscrt_core import Layout, hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.screening._propensity import Propensity
from mscrt_plugins.screening._score import Score


def _in_screens(layout: Layout) -> dict[str, object] | None:
    return {} if layout.screens and layout.structure is None else None


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("propensity", Propensity, priority=44, auto=_in_screens)


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("score", Score, priority=110, auto=_in_screens)

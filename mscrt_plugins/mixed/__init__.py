"""A family for tables with both continuous and discrete columns."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.mixed._family import Mixed

__all__ = ["Mixed"]


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("mixed", Mixed, priority=10)

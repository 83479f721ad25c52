"""The classic conditional randomization test, for a target whose law is known."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.classic._family import Classic


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("classic", Classic)

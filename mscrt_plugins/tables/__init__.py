"""Data, graph and groups files as people save them."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.tables._reader import Matrices, Tables


@hookimpl
def mscrt_register_readers(register: Register) -> None:
    # It takes every file, so it comes after any reader that states no priority.
    register("tables", Tables, priority=-100)
    register("matrices", Matrices, priority=-90)

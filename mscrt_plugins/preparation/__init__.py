"""What prepares the arguments of a test: a transformed table, and graphs of simple shapes."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.preparation._graphs import band_graph, block_graph
from mscrt_plugins.preparation._normalize import normalize

__all__ = ["band_graph", "block_graph", "normalize"]


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    for each in (band_graph, block_graph, normalize):
        register(each.__name__, each)

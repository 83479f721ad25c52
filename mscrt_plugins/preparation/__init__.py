"""Tools that need no response: a transformed table, graphs of simple shapes, and copies of a target."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.preparation._copies import sample_copies
from mscrt_plugins.preparation._graphs import band_graph, block_graph
from mscrt_plugins.preparation._normalize import normalize

__all__ = ["band_graph", "block_graph", "normalize", "sample_copies"]


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    for each in (band_graph, block_graph, normalize, sample_copies):
        register(each.__name__, each)

"""The tests that a search for a causal graph runs, behind the adapters of pgmpy, tigramite and causal-learn."""

from importlib import import_module
from types import ModuleType

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.discovery import _search


class Discovery:
    """The adapters to pgmpy, tigramite and causal-learn, and the classes that their pickles hold."""

    Search = _search.Search
    Nodes = _search.Nodes
    Verdict = _search.Verdict

    @staticmethod
    def adapter(library: str) -> ModuleType:
        return import_module(f"{__name__}._{library}")


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    register("Discovery", Discovery)

"""The tests that a search for a causal graph runs, behind the adapters of pgmpy, tigramite and causal-learn."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.discovery import _lagged, _search


class Discovery:
    """What the adapters use: a search's table and its tests, of independent rows or of lagged ones."""

    Search = _search.Search
    Nodes = _search.Nodes
    Verdict = _search.Verdict
    Clock = _lagged.Clock
    lagged_test = staticmethod(_lagged.lagged_test)
    FEWEST_COPIES = _search.FEWEST_COPIES


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    register("Discovery", Discovery)

"""What a study needs to print, save and draw its result, and to word its messages."""

from typing import TYPE_CHECKING

from mscrt_core._contract.errors import count, listing, suggestion
from mscrt_core._contract.saved import Saved
from mscrt_core._registry.registry import registered_names as _registered_names
from mscrt_core._results.outcome import marked, response_facts, response_name
from mscrt_core._results.plots import COLOURS, panels
from mscrt_core._results.report import Report, Summary, announced, format_numbers, jsonable
from mscrt_core._results.validity import Validity, validity_lines, weakest

__all__ = [
    "COLOURS",
    "Report",
    "Saved",
    "Summary",
    "Validity",
    "announced",
    "count",
    "format_numbers",
    "jsonable",
    "listing",
    "marked",
    "panels",
    "response_facts",
    "response_name",
    "short_labels",
    "suggestion",
    "validity_lines",
    "weakest",
]

if TYPE_CHECKING:
    from mscrt_plugins._fitting.labels import short_labels
else:
    __getattr__ = _registered_names(__name__, __all__)

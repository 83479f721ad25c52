"""Exact tests of whether a group of columns tells anything about a response, beyond the other columns."""

import typing as _typing
from importlib import util as _util

from mscrt_core._api import pickles as _pickles
from mscrt_core._api.crt import crt
from mscrt_core._api.edge_lists import band_graph, block_graph
from mscrt_core._api.entries import family, plugins, procedure, statistic
from mscrt_core._api.goodness_of_fit import goodness_of_fit
from mscrt_core._api.learn_graph import learn_graph
from mscrt_core._api.normalize import normalize
from mscrt_core._api.read_table import read_table
from mscrt_core._api.responses import response, survival
from mscrt_core._api.sample_copies import sample_copies
from mscrt_core._api.select_groups import select_groups
from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.columns import Column, Columns, one_hot, rank_bound
from mscrt_core._contract.errors import InputError, PluginError, ValidityWarning
from mscrt_core._contract.layout import Covariates, Layout, Neighbours
from mscrt_core._contract.response import Response
from mscrt_core._contract.statistic import Context
from mscrt_core._registry import registry as _registries
from mscrt_core._registry.registry import Registry
from mscrt_core._results.result import Result
from mscrt_core._results.selection import GroupTest, Selection
from mscrt_core.hookspecs import hookimpl

__all__ = [
    "Calibration",
    "Column",
    "Columns",
    "Context",
    "Covariates",
    "Discrimination",
    "Explanation",
    "GroupTest",
    "Importance",
    "InputError",
    "Layout",
    "Neighbours",
    "Note",
    "PluginError",
    "Registry",
    "Response",
    "Result",
    "Screen",
    "Selection",
    "ValidityWarning",
    "band_graph",
    "block_graph",
    "calibrate",
    "crt",
    "curved_terms",
    "explain",
    "family",
    "goodness_of_fit",
    "hookimpl",
    "learn_graph",
    "normalize",
    "one_hot",
    "plugins",
    "procedure",
    "rank_bound",
    "read_table",
    "response",
    "sample_copies",
    "screen",
    "select_groups",
    "statistic",
    "survival",
]

if _typing.TYPE_CHECKING:
    # The released names that plugins register, for type checkers and editors alone.
    from mscrt_plugins._fitting.terms import curved_terms
    from mscrt_plugins.effects import Calibration, Discrimination, Explanation, Importance, calibrate, explain
    from mscrt_plugins.screening import Screen, screen
else:

    def __getattr__(name: str) -> object:
        """Find what a plugin has registered as a study, on first use."""
        if name.isidentifier() and not name.startswith("_") and not _util.find_spec(f"{__name__}.{name}"):
            return globals().setdefault(name, _registries.find_study(name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


_pickles.keep_pickles_loading(map(globals().get, __all__))

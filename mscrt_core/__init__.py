"""Exact tests of whether a group of columns tells anything about a response, beyond the other columns."""

import importlib as _importlib
import importlib.util as _util
import typing as _typing

from mscrt_core._contract.migrations import keep_pickles_loading as _keep_pickles_loading

# ruff: noqa: F405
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
    from mscrt_core._api.names import *  # noqa: F403

    # The released names that plugins register, for type checkers and editors alone.
    from mscrt_plugins._fitting.terms import curved_terms
    from mscrt_plugins.effects import Calibration, Discrimination, Explanation, Importance, calibrate, explain
    from mscrt_plugins.preparation import band_graph, block_graph, normalize, sample_copies
    from mscrt_plugins.screening import Screen, screen
    from mscrt_plugins.selection import GroupTest, Selection, select_groups
else:

    def __getattr__(name: str) -> object:
        """Find one of the core's names, or what a plugin has registered as a study, on first use."""
        if not name.isidentifier() or name.startswith("_") or _util.find_spec(f"{__name__}.{name}"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        own = _importlib.import_module("mscrt_core._api.names")
        if name in own.__all__:
            return globals().setdefault(name, getattr(own, name))
        return globals().setdefault(name, _importlib.import_module("mscrt_core._registry.registry").find_study(name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


_keep_pickles_loading()

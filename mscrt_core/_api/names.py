"""The names that the package offers of its own. It imports them on first use, so that `mscrt --version` need not."""

from mscrt_core._api.crt import crt
from mscrt_core._api.entries import family, plugins, procedure, statistic
from mscrt_core._api.goodness_of_fit import goodness_of_fit
from mscrt_core._api.learn_graph import learn_graph
from mscrt_core._api.read_table import read_table
from mscrt_core._api.responses import response, survival
from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.columns import Column, Columns, one_hot, rank_bound
from mscrt_core._contract.errors import InputError, PluginError, ValidityWarning
from mscrt_core._contract.hooks import hookimpl
from mscrt_core._contract.layout import Covariates, Layout, Neighbours
from mscrt_core._contract.response import Response
from mscrt_core._contract.statistic import Context
from mscrt_core._registry.registry import Registry
from mscrt_core._results.result import Result

__all__ = [
    "Column",
    "Columns",
    "Context",
    "Covariates",
    "InputError",
    "Layout",
    "Neighbours",
    "Note",
    "PluginError",
    "Registry",
    "Response",
    "Result",
    "ValidityWarning",
    "crt",
    "family",
    "goodness_of_fit",
    "hookimpl",
    "learn_graph",
    "one_hot",
    "plugins",
    "procedure",
    "rank_bound",
    "read_table",
    "response",
    "statistic",
    "survival",
]

# Pickles name the classes by the package, so that their modules may move.
for _each in map(globals().get, __all__):
    if isinstance(_each, type):
        _each.__module__ = "mscrt_core"

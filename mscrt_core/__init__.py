"""Exact tests of whether a group of columns tells anything about a response, beyond the other columns."""

from mscrt_core._columns import Column, Columns, one_hot, rank_bound
from mscrt_core._context import Context, Covariates, Layout
from mscrt_core._crt import crt, sample_copies
from mscrt_core._edge_lists import band_graph, block_graph
from mscrt_core._errors import InputError, PluginError
from mscrt_core._goodness import goodness_of_fit
from mscrt_core._learning import learn_graph
from mscrt_core._outcome import response, survival
from mscrt_core._registry import Registry, family, plugins, procedure, statistic
from mscrt_core._response import Response
from mscrt_core._result import Result
from mscrt_core._selection import select_groups
from mscrt_core._selection_result import Selection
from mscrt_core._transform import normalize
from mscrt_core.hookspecs import hookimpl

__all__ = [
    "Column",
    "Columns",
    "Context",
    "Covariates",
    "InputError",
    "Layout",
    "PluginError",
    "Registry",
    "Response",
    "Result",
    "Selection",
    "band_graph",
    "block_graph",
    "crt",
    "family",
    "goodness_of_fit",
    "hookimpl",
    "learn_graph",
    "normalize",
    "one_hot",
    "plugins",
    "procedure",
    "rank_bound",
    "response",
    "sample_copies",
    "select_groups",
    "statistic",
    "survival",
]

"""Exact tests of whether a group of columns tells anything about a response, beyond the other columns."""

from mscrt_core._columns import Column, Columns, one_hot
from mscrt_core._context import Context, Covariates, Layout
from mscrt_core._errors import InputError, PluginError
from mscrt_core._response import Response
from mscrt_core.hookspecs import hookimpl

__all__ = ["Column", "Columns", "Context", "Covariates", "InputError", "Layout", "PluginError", "Response", "hookimpl", "one_hot"]

"""Warnings about the data and the model, and the choice of which rows a target is compared in."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.checks._grouping import Grouping
from mscrt_plugins.checks._model import ModelCheck
from mscrt_plugins.checks._table import TableCheck


@hookimpl
def mscrt_register_checks(register: Register) -> None:
    register("table", TableCheck)
    register("model", ModelCheck)
    register("grouping", Grouping)

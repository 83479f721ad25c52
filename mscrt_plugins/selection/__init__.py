"""Selection among groups of columns: one test for each, by a procedure or down a tree."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins._fitting.labels import short_labels
from mscrt_plugins._fitting.selecting import Selector
from mscrt_plugins.selection._groups import selection_of
from mscrt_plugins.selection._result import GroupTest, Selection
from mscrt_plugins.selection._select import select_groups

__all__ = ["GroupTest", "Selection", "select_groups", "selection_of"]

# Pickles name them as the core offers them, so that their module may move.
GroupTest.__module__ = Selection.__module__ = "mscrt_core"


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    for each in (select_groups, selection_of, group_selector, GroupTest, Selection, Selector, short_labels):
        register(each.__name__, each)


@hookimpl
def mscrt_register_commands(register: Register) -> None:
    register("select", _select_command)


def group_selector() -> type:
    """Import the class `mscrt_core.sklearn.GroupSelector`."""
    from mscrt_plugins.selection._selector import GroupSelector

    return GroupSelector


def _select_command() -> object:
    """Select among many groups, holding the error rate."""
    from mscrt_plugins.selection._command import select

    return select

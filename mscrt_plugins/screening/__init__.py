"""Screens of many targets against many responses, with a family and a statistic that suit them.

The cost of a copy then follows the target's carriers, and not the rows.
"""

from mscrt_core import Layout, hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.screening._propensity import Propensity
from mscrt_plugins.screening._result import Screen
from mscrt_plugins.screening._score import Score
from mscrt_plugins.screening._screen import screen

__all__ = ["Screen", "screen"]

# Pickles name it as the core offers it, so that its module may move.
Screen.__module__ = "mscrt_core"


def _in_screens(layout: Layout) -> dict[str, object] | None:
    return {} if layout.screens and layout.structure is None else None


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("propensity", Propensity, priority=44, auto=_in_screens)


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("score", Score, priority=110, auto=_in_screens)


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    register("screen", screen)
    register("Screen", Screen)


@hookimpl
def mscrt_register_commands(register: Register) -> None:
    register("screen", _screen_command)


def _screen_command() -> object:
    """Test many targets against many responses."""
    from mscrt_plugins.screening._command import screen

    return screen

"""`explain` estimates effects, and `calibrate` measures size and power."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.effects._calibrate import calibrate
from mscrt_plugins.effects._calibration import Calibration
from mscrt_plugins.effects._explain import explain
from mscrt_plugins.effects._explanation import Discrimination, Explanation, Importance, Relation
from mscrt_plugins.effects._products import ProductCheck

__all__ = ["Calibration", "Discrimination", "Explanation", "Importance", "calibrate", "explain"]

_CLASSES = (Calibration, Discrimination, Explanation, Importance, Relation)
# Pickles name them as the core offers them, so that their modules may move.
for _each in _CLASSES:
    _each.__module__ = "mscrt_core"


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    for each in (explain, calibrate, *_CLASSES):
        register(each.__name__, each)


@hookimpl
def mscrt_register_checks(register: Register) -> None:
    register("products", ProductCheck)


@hookimpl
def mscrt_register_commands(register: Register) -> None:
    register("explain", _explain_command)
    register("calibrate", _calibrate_command)


def _explain_command() -> object:
    """Say which columns of a group matter, and how much."""
    from mscrt_plugins.effects._commands import explain

    return explain


def _calibrate_command() -> object:
    """Measure the test's false rejections and power on this table."""
    from mscrt_plugins.effects._commands import calibrate

    return calibrate

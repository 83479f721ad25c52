"""The `mscrt` command, and what a plugin needs to add a command to it."""

import importlib as _importlib
import typing as _typing

from mscrt_core.cli._main import main

__all__ = ["Invocation", "command", "flags", "main"]

if _typing.TYPE_CHECKING:
    from mscrt_core.cli._flags import flags
    from mscrt_core.cli._frame import command
    from mscrt_core.cli._invocation import Invocation
else:

    def __getattr__(name: str) -> object:
        """The others need pandas, and are imported on first use."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module("mscrt_core.cli._commands"), name)

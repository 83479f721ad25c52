"""The `mscrt` command, and what a plugin needs to add a command to it."""

from mscrt_core.cli._commands import main
from mscrt_core.cli._flags import flags
from mscrt_core.cli._frame import command
from mscrt_core.cli._invocation import Invocation

__all__ = ["Invocation", "command", "flags", "main"]

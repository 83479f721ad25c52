"""The `mscrt` command. Nothing here is meant to be imported by other programs."""

from mscrt_core.cli._commands import main

__all__ = ["main"]

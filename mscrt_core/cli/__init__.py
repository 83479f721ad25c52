"""The `mscrt` command. Nothing here is meant to be imported by other programs."""

from mscrt_core.cli._commands import main
from mscrt_core.cli._effects import calibrate, explain
from mscrt_core.cli._screen import screen

__all__ = ["main"]

main.add_command(explain)
main.add_command(calibrate)
main.add_command(screen)

"""What happens around every command, and how those of plugins are found."""

import io
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import click

from mscrt_core._contract.errors import InputError, ValidityWarning
from mscrt_core._registry.choice import resolve
from mscrt_core._registry.registry import Registry
from mscrt_core.cli._cluster import cluster
from mscrt_core.cli._flags import NamesColumns, UsesColumns
from mscrt_core.cli._invocation import Invocation
from mscrt_core.cli._outputs import check_destinations, save_plot, show
from mscrt_core.cli._reading import Flags


class _Refusal(click.ClickException):
    exit_code = 2


def command(function: Callable[[Invocation], Any]) -> click.Command:
    """Make a command, named and described as the function is.

    Its outputs are tried before it runs, its result is printed or drawn as the flags say, and an `InputError` ends
    it with one message and the exit code 2.

    Args:
        function: decorated with `flags`. It takes an `Invocation`, and returns a `Report` or text.

    Returns:
        What a plugin's `mscrt_register_commands` offers.

    Examples:
        >>> from mscrt_core.cli import command
        >>> @command
        ... def hello(call):
        ...     return "Hello."
        >>> hello([], standalone_mode=False)
        Hello.
    """
    return click.command(cls=_Command)(function)


class _Command(click.Command):
    def invoke(self, ctx: click.Context) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            self._run(ctx)
        except InputError as error:
            raise _Refusal(str(error)) from error
        except MemoryError as error:
            raise _Refusal(f"Out of memory: {error}. Use fewer rows or columns.") from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)

    def _run(self, context: click.Context) -> None:
        assert self.callback is not None
        check_destinations(context)
        flags = Flags(context.params)
        flags.naming = [str(each.name) for each in self.params if isinstance(each, NamesColumns)]
        flags.used = [str(each.name) for each in self.params if isinstance(each, UsesColumns)]
        call = Invocation(flags)
        # Whatever a plugin prints must not end up in the JSON.
        with (
            redirect_stdout(sys.stderr),
            cluster(flags.get("scheduler")),
            warnings.catch_warnings(),
        ):
            # The summary shows them.
            warnings.simplefilter("ignore", ValidityWarning)
            result = self.callback(call)
        as_json = flags.get("as_json", False)
        if not (call._unsaved and isinstance(result, str)):
            show(result, flags.matches, as_json=as_json, details=flags.get("details", True))
        for table, error in call._unsaved:
            if not as_json:
                click.echo("\n" + table.to_csv(index=False, lineterminator="\n"), nl=False)
            raise InputError(f"{error} The whole table was printed instead.")
        if flags.get("plot"):
            save_plot(result, flags["plot"], call.plot_options)


def registered_names() -> list[str]:
    try:
        return [entry.name for entry in Registry.default()._entries if entry.role == "command"]
    except InputError as error:
        raise _Refusal(str(error)) from error


def registered(name: str) -> click.Command:
    """One that cannot be built says why when it is run, and does not stop the help or the others."""
    try:
        chosen = resolve("command", name, Registry.default())
        if isinstance(chosen.plugin, click.Command):
            return chosen.plugin
        raise chosen.fault("must be built by a function that returns what mscrt_core.cli.command made.")
    except InputError as error:
        reason = str(error)

    def refuse() -> None:
        raise _Refusal(reason)

    return click.Command(name, {"ignore_unknown_options": True, "allow_extra_args": True}, refuse, help=reason)

"""The group of commands. It imports them when one is asked for, so that `mscrt --version` is quick."""

from collections.abc import MutableMapping

import click


class Commands(click.Group):
    """The core's own commands, and those that plugins register. One of these is built only when it is needed."""

    @property
    def commands(self) -> MutableMapping[str, click.Command]:
        return {name: self._command(name) for name in self._names()}

    @commands.setter
    def commands(self, added: MutableMapping[str, click.Command]) -> None:
        self._added = dict(added)

    def add_command(self, cmd: click.Command, name: str | None = None) -> None:
        self._added[name or str(cmd.name)] = cmd

    def list_commands(self, ctx: click.Context) -> list[str]:
        return self._names()

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return self._command(cmd_name) if cmd_name in self._own() or cmd_name in self._names() else None

    def _own(self) -> dict[str, click.Command]:
        from mscrt_core.cli._commands import COMMANDS

        return {str(each.name): each for each in COMMANDS} | self._added

    def _names(self) -> list[str]:
        from mscrt_core.cli._frame import registered_names

        return sorted({*self._own(), *registered_names()})

    def _command(self, name: str) -> click.Command:
        from mscrt_core.cli._frame import registered

        return self._own().get(name) or registered(name)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="mscrt")
def main() -> None:
    """Does a group of columns tell anything about the response, beyond the other columns?

    DATA is a file in any format that `mscrt plugins` lists a reader for. Bad input exits with 2.
    """

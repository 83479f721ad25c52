"""The command `select`."""

import click

from mscrt_core.cli import Invocation, command, flags
from mscrt_plugins.selection._result import Selection
from mscrt_plugins.selection._select import select_groups


@command
@flags.input("--groups", "File with the columns column and group, or of gene sets; or 'tree'. Default: each column.")
@click.option("--marginal", is_flag=True, help="Test each group given --given alone (default: nothing).")
@click.option("--tail", is_flag=True, help="Extrapolate very small p-values, so that fewer copies are needed.")
@flags.selecting("ebh", "groups")
@flags.response
@flags.dependence
@flags.method()
@flags.data
@flags.report
def select(call: Invocation) -> Selection:
    """Select among many groups, holding the error rate. Each test stops early, by default at 20."""
    tree = str(call["groups"]) == "tree"
    named = call.read_groups(call["groups"]) if call["groups"] and not tree else None
    arguments = call.arguments([name for members in named.values() for name in members] if named else None)
    groups = None if named is None else call.among(named, arguments["X"].columns)
    chosen = select_groups(groups="tree" if tree else groups, tail=call["tail"], marginal=call["marginal"], **arguments)
    call.save(chosen.table)
    return chosen

"""Which columns are targets and which are given, each column having one role."""

from collections.abc import Mapping
from typing import Any

from mscrt_core._contract.errors import InputError, listing
from mscrt_core._data.options import DataOptions
from mscrt_core._data.table import Table

Targets = Mapping[str, Any] | None
"""The columns of each target, under the words with which messages name it. None makes a target of each column."""


def assign_roles(
    table: Table, targets: Targets, taken: Mapping[int, str], options: DataOptions
) -> tuple[list[int], list[list[int]]]:
    """Return the positions of the given columns, which may include targets, and those of each target.

    `taken` says, by position, what role some columns have already.
    """
    names = table.names.tolist()

    def allowed(wanted: Any, argument: str) -> list[int]:
        positions = table.find(wanted, argument)
        for position in positions:
            if position in taken:
                raise InputError(
                    f"{argument} names {names[position]!r}, which is also {taken[position]}. Keep one role."
                )
        return positions

    free = [j for j in range(len(names)) if j not in taken]
    given = allowed(options.given, "given") if options.given is not None else [] if options.marginal else free
    if targets is None:
        tested = sorted(set(free) - set(given) if options.marginal else given)
        if not tested:
            raise InputError("No column is left to test.")
        return given, [[position] for position in tested]
    chosen = []
    for argument, wanted in targets.items():
        chosen.append([] if wanted is None else allowed(wanted, argument))
        if not chosen[-1]:
            raise InputError(f"{argument} is empty. Name at least one column.")
    named = options.given is not None and not options.marginal
    if named and len(chosen) == 1 and (both := sorted(set(given) & set(chosen[0]))):
        raise InputError(f"{listing(table.names[both])} is in both the target and given. Remove it from one.")
    return given, chosen


def one_role_each(table: Table, roles: Mapping[int, str], more: Mapping[int, str]) -> dict[int, str]:
    for position in sorted(roles.keys() & more.keys()):
        name = table.names.tolist()[position]
        raise InputError(f"{name!r} is both {roles[position]} and {more[position]}. Keep one role.")
    return {**roles, **more}

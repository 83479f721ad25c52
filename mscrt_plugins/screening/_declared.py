"""The responses of a screen that `response` or `survival` has declared, or whose Categorical gives them an order."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core import InputError, response
from mscrt_core.display import listing
from mscrt_core.engine import Outcome, Table
from mscrt_plugins.screening._members import Members


def response_members(wanted: Any, table: Table, kind: Any, *, ordered: bool) -> Members:
    """`kind` is that of all that are not declared. With `ordered`, the order of a Categorical counts."""
    if isinstance(wanted, Outcome) and hasattr(wanted.parts[0], "columns") and len(wanted.parts[0].columns) > 1:
        frame = table.beside(wanted.parts[0], "responses")
        wanted = {name: _of(wanted, frame.frame([j]).iloc[:, 0]) for j, name in enumerate(frame.names)}
    if isinstance(wanted, Mapping):
        wanted = {name: response(each, kind) if getattr(each, "shape", ()) else each for name, each in wanted.items()}
    items = [wanted] if isinstance(wanted, Outcome) else wanted
    declares = isinstance(items, list | tuple) and any(isinstance(each, Outcome) for each in items)
    if declares or (isinstance(items, Mapping) and any(isinstance(each, Outcome) for each in items.values())):
        members = _with_outcomes(items, table)
    else:
        members = Members.of(wanted, table, "responses", grouped=False)
    factors = members.table.factors if ordered else set()
    implied = {
        number: response(members.table.names[own[0]], kind)
        for number, own in enumerate(members.positions)
        if number not in members.declared and (kind == "ordinal" or own[0] in factors)
    }
    return evolve(members, implied=implied)


def _of(outcome: Outcome, values: Any) -> Outcome:
    return evolve(outcome, parts=(values, *outcome.parts[1:]))


def _with_outcomes(items: Any, table: Table) -> Members:
    names = list[Hashable]()
    positions = list[list[int]]()
    declared = dict[int, Outcome]()
    for name, item in items.items() if isinstance(items, Mapping) else ((None, each) for each in _single(items, table)):
        if isinstance(item, Outcome):
            declared[len(names)] = item
            source = item.read(table)
            own = source.positions
            columns = source.encoded.names
        else:
            own = table.find(item, "responses")
            columns = table.names[own].tolist()
        if len(columns) != (len(item.parts) if isinstance(item, Outcome) else 1):
            raise InputError(f"A response of a screen is one column, not {listing(columns)}. List each by itself.")
        names.append(columns[0] if name is None else name)
        positions.append(own)
    if (twice := pd.Index(names, tupleize_cols=False).duplicated()).any():
        raise InputError(f"Two responses are both called {names[np.argmax(twice)]!r}. Pass {{name: response}}.")
    return Members(table, names, positions, declared)


def _single(items: Any, table: Table) -> Iterator[Any]:
    """One declaration may cover a list of columns, as of several counts with one exposure."""
    for item in items:
        names = item.parts[0] if isinstance(item, Outcome) else None
        if isinstance(names, list | tuple) and names and all(_is_column(name, table) for name in names):
            yield from (_of(item, name) for name in names)
        else:
            yield item


def _is_column(name: Any, table: Table) -> bool:
    return isinstance(name, str) and name in table.names

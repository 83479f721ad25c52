"""The levels of a response: their order, and which of them is the event."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

from mscrt_core._contract.columns import Column
from mscrt_core._contract.errors import InputError, listing, suggestion
from mscrt_core._contract.response import as_written

_LEADING_NUMBER = re.compile(r"\s*([-+]?\d+(\.\d+)?)")


def find_level(wanted: Any, levels: Sequence[Hashable], argument: str, name: Hashable) -> int:
    """Its position. A command passes text, so "2" also stands for the number 2, and "true" for 1."""
    for alike in ([level == wanted for level in levels], [_spelt(level) == _spelt(wanted) for level in levels]):
        if any(alike):
            return alike.index(True)
    shown = [as_written(level) for level in levels]
    raise InputError(
        f"{argument} is {wanted!r}, which no row of {name!r} holds.{suggestion(wanted, shown)} "
        f"Its values are {listing(shown, 10)}."
    )


def _spelt(level: Any) -> Hashable:
    text = str(level).strip()
    with suppress(ValueError):
        return float({"true": "1", "false": "0"}.get(text.casefold(), text))
    return text


def in_order(column: Column, dtype: Any) -> list[Hashable]:
    """The column's levels in the order of its Categorical `dtype`, if it has one."""
    if dtype is None or column.kind != "categorical":
        return list(column.levels)
    places = {level: place for place, level in enumerate(dtype.categories)}
    return sorted(column.levels, key=places.__getitem__)


def grades(column: Column, dtype: Any) -> list[Hashable]:
    """The levels of a response that was declared ordinal, from the lowest to the highest.

    The order of the alphabet is no order of grades, and pandas gives it to categories by default.
    """
    levels = in_order(column, dtype)
    if (dtype is not None and dtype.ordered) or levels != list(column.levels):
        return levels
    if not any(isinstance(level, str) for level in levels):
        return levels
    numbers = {float(found[1]): level for level in levels if (found := _LEADING_NUMBER.match(str(level)))}
    if len(numbers) < len(levels):
        raise InputError(
            f"The ordinal response {column.name!r} holds the text {listing(levels)}, whose order is unknown. Number "
            "the grades, as in '1 mild', or pass pandas.Categorical(values, [lowest, ..., highest], ordered=True)."
        )
    return [numbers[number] for number in sorted(numbers)]

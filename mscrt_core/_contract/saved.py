"""Pickles that outlive a release."""

from collections.abc import Mapping
from typing import Any

from attrs import asdict, fields


class Saved:
    """A frozen attrs class that loads from a pickle written before some of its fields existed.

    Those fields get their defaults, so every field that is added needs one. Decorate the class with
    `getstate_setstate=False`, or attrs replaces these methods.
    """

    __slots__ = ()

    def __getstate__(self: Any) -> dict[str, Any]:
        return asdict(self, recurse=False)

    def __setstate__(self: Any, state: Mapping[str, Any]) -> None:
        self.__init__(**{each.alias: state[each.name] for each in fields(type(self)) if each.name in state})

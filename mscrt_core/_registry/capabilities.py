"""The one place that reads the optional members of a plugin's objects, and checks their types.

Their protocols are in `_contract.capabilities`. A member that is absent or None has its default.
"""

import reprlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from mscrt_core._contract.family import Family, LocalUpdate
from mscrt_core._contract.findings import Repair
from mscrt_core._contract.summaries import SummaryScorer
from mscrt_core._registry.chosen import Chosen

_FLAG = bool | np.bool_, "True or False"
_TEXT = str, "text"
_REASON = str, "a reason, as text, or None"
_WARNINGS = str, "a list of warnings, as text"

# For each member: the type of its value or of its result, and that type in words.
_TYPES: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("exact", "model_free", "independent", "weighted"), _FLAG),
    **dict.fromkeys(("name", "assumption", "stuck", "note", "error_rate", "dependence"), _TEXT),
    **dict.fromkeys(("unsupported", "declines"), _REASON),
    **dict.fromkeys(("simulate", "simulate_dependent"), (tuple | list, "a frame and its graph, or a frame and None")),
    "fuse": (Callable, "a function f(state, rng), or None"),
    "draw_summaries": (Callable, "a function of the directions"),
    "summary_scorer": (SummaryScorer, "a SummaryScorer, or None"),
    "read_graph": (pd.DataFrame, "a pandas frame"),
    "read_groups": (Mapping, "a mapping {group: columns}"),
}
# Likewise for the items of a member that is, or returns, a list.
_ITEM_TYPES: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("diagnose", "check_study"), _WARNINGS),
    "check_test": (str | Repair, "a list of warnings, as text"),
    "companions": (Path, "a list of paths"),
    "responses": (str | None, "a tuple of kinds, as in ('continuous',)"),
    "structures": (str, "a tuple of kinds, as in ('clusters',)"),
}
_MUST_ANSWER = ("draw_summaries", "read_graph", "read_groups")


@frozen
class Members:
    """The optional members of a plugin's object or, if one is given, of a `part` that it made."""

    chosen: Chosen[Any]
    part: object = None

    def get(self, member: str, default: Any = None) -> Any:
        """The value of an attribute."""
        value = self._checked(member, "is", self._raw(member))
        return default if value is None else value

    def method(self, member: str) -> Any:
        """A method, or None."""
        value = self._raw(member)
        self.require(value is None or callable(value), f"{member} is", value, "a method")
        return value

    def call(self, member: str, /, *arguments: object, **options: object) -> Any:
        """The result of a method, or None if there is no such method."""
        if (method := self.method(member)) is None:
            return None
        with self.chosen.running():
            result = method(*arguments, **options)
        # `condition and "a reason"` gives False where there is none.
        if result is None or result is False or result is np.False_:
            self.require(member not in _MUST_ANSWER, f"{member} returned", result, "a value")
            return None
        return self._checked(member, "returned", result)

    def array(self, what: str, value: Any, shape: tuple[int | None, ...], most: float | None = None) -> Any:
        """A `value` of the plugin's as floats. None in `shape` is any length, and `most` bounds them, from 0."""
        if value is None:
            return None
        with self.chosen.running():
            numbers = np.asarray(value, dtype=float)
        shaped = numbers.ndim == len(shape) and all(want in (None, has) for want, has in zip(shape, numbers.shape))  # noqa: B905
        inside = ~np.isnan(numbers) if most is None else (numbers >= 0) & (numbers <= most)
        expected = f"an array of shape {shape}".replace("None", "k") if shape else "a number"
        self.require(shaped and inside.all(), what, value, expected + (f", from 0 to {most:g}" if most else ""))
        return numbers

    def require(self, condition: object, what: str, value: object, expected: str) -> None:
        if not condition:
            part = "an update" if self.chosen.role == "family" else "a scorer"
            whose = "breaks the contract: its" if self.part is None else f"has {part} whose"
            shown = "a frame" if isinstance(value, pd.DataFrame) else reprlib.repr(value)
            raise self.chosen.fault(f"{whose} {what} {shown}. It must be {expected}.")

    def _raw(self, member: str) -> Any:
        # A property runs the plugin's code.
        with self.chosen.running():
            return getattr(self.chosen.plugin if self.part is None else self.part, member, None)

    def _checked(self, member: str, verb: str, value: Any) -> Any:
        if value is not None and member in _TYPES:
            kind, expected = _TYPES[member]
            self.require(isinstance(value, kind), f"{member} {verb}", value, expected)
        if value is not None and member in _ITEM_TYPES:
            kind, expected = _ITEM_TYPES[member]
            # Text can be iterated too, and would give one item for each letter.
            self.require(
                isinstance(value, Iterable) and not isinstance(value, str), f"{member} {verb}", value, expected
            )
            with self.chosen.running():
                value = tuple(value)
            self.require(all(isinstance(item, kind) for item in value), f"{member} {verb}", value, expected)
        return value


@frozen
class UpdateTraits:
    """The optional attributes of a local update, with their defaults filled in."""

    columns: tuple[int, ...]
    exact: bool
    model_free: bool
    independent: bool
    assumption: str
    stuck: str
    note: str


def traits(family: Chosen[Family], update: LocalUpdate) -> UpdateTraits:
    members = Members(family, update)
    return UpdateTraits(
        columns=tuple(update.columns),
        exact=bool(members.get("exact", True)),
        model_free=bool(members.get("model_free")),
        independent=bool(members.get("independent")),
        assumption=members.get("assumption") or assumption(family),
        stuck=members.get("stuck", ""),
        note=members.get("note", ""),
    )


def assumption(family: Chosen[Family]) -> str:
    return Members(family).get("assumption", f"the target follows the model of {family.name}")

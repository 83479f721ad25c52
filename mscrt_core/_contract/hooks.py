"""The hooks, which only register."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import pluggy

from mscrt_core._contract.layout import Layout

_hookspec = pluggy.HookspecMarker("mscrt")
hookimpl = pluggy.HookimplMarker("mscrt")


class Register(Protocol):
    def __call__(
        self,
        name: str,
        factory: Callable[..., object],
        *,
        priority: int | None = None,
        auto: Callable[[Layout], Mapping[str, object] | None] | None = None,
        needs: Sequence[str] = (),
    ) -> None:
        """Add an entry. `factory(**options)` builds it, and the first line of its docstring describes it.

        `auto` takes the entry of highest `priority` that fits; without one, the entry must be named.
        `auto(layout)` returns the options to build it with then, or None where it must be named all the same.
        `needs` lists other plugins that the entry reaches through the registry.
        """


@_hookspec
def mscrt_register_families(register: Register) -> None:
    """Register each `Family` of this plugin."""


@_hookspec
def mscrt_register_statistics(register: Register) -> None:
    """Register each `Statistic` of this plugin."""


@_hookspec
def mscrt_register_procedures(register: Register) -> None:
    """Register each `Procedure` of this plugin."""


@_hookspec
def mscrt_register_readers(register: Register) -> None:
    """Register each `Reader` of this plugin. Readers are asked by priority, and None counts as 0."""


@_hookspec
def mscrt_register_transforms(register: Register) -> None:
    """Register each `Transform` of this plugin."""

"""The report of what is installed."""

from collections.abc import Iterator, Mapping
from typing import Any

from attrs import asdict, field, frozen

from mscrt_core._contract.saved import Saved
from mscrt_core._registry.entries import ROLES


@frozen(getstate_setstate=False)
class PluginStatus(Saved):
    """One plugin. Each mapping takes an entry's name to its summary; `error` says why it is not loaded."""

    name: str
    package: str
    families: Mapping[str, str] = field(factory=dict)
    statistics: Mapping[str, str] = field(factory=dict)
    procedures: Mapping[str, str] = field(factory=dict)
    error: str | None = None
    readers: Mapping[str, str] = field(factory=dict)
    transforms: Mapping[str, str] = field(factory=dict)
    models: Mapping[str, str] = field(factory=dict)
    checks: Mapping[str, str] = field(factory=dict)
    studies: Mapping[str, str] = field(factory=dict)
    commands: Mapping[str, str] = field(factory=dict)
    imputers: Mapping[str, str] = field(factory=dict)
    tails: Mapping[str, str] = field(factory=dict)

    def _lines(self) -> Iterator[str]:
        yield f"{self.name} (package {self.package})" + (f": {self.error}" if self.error else "")
        for role, plural in ROLES.items():
            for name, summary in getattr(self, plural).items():
                yield f"  {role:<10} {name:<16} {summary}".rstrip()


class Inventory(tuple[PluginStatus, ...]):
    """A tuple of `PluginStatus` that prints as a listing."""

    def to_dict(self) -> dict[str, Any]:
        return {"plugins": [asdict(status) for status in self]}

    def __repr__(self) -> str:
        return "\n".join(line for status in self for line in status._lines()) or "No plugin is installed."

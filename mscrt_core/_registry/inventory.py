"""The report of what is installed."""

from collections.abc import Iterator, Mapping
from typing import Any

from attrs import asdict, field, frozen

from mscrt_core._contract.saved import Saved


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

    def _lines(self) -> Iterator[str]:
        yield f"{self.name} (package {self.package})" + (f": {self.error}" if self.error else "")
        roles = {"family": self.families, "statistic": self.statistics, "procedure": self.procedures}
        roles |= {"reader": self.readers, "transform": self.transforms, "model": self.models}
        for role, entries in roles.items():
            for name, summary in entries.items():
                yield f"  {role:<10} {name:<16} {summary}".rstrip()


class Inventory(tuple[PluginStatus, ...]):
    """A tuple of `PluginStatus` that prints as a listing."""

    def to_dict(self) -> dict[str, Any]:
        return {"plugins": [asdict(status) for status in self]}

    def __repr__(self) -> str:
        return "\n".join(line for status in self for line in status._lines()) or "No plugin is installed."

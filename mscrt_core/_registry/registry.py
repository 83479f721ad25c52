"""The registry of the plugins' entries, filled from entry points."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

from mscrt_core._contract.errors import InputError, PluginError, listing, suggestion
from mscrt_core._contract.family import Family
from mscrt_core._contract.procedure import Procedure
from mscrt_core._contract.statistic import Statistic
from mscrt_core._registry.entries import Entry, collect, refuse_clash
from mscrt_core._registry.inventory import Inventory, PluginStatus


class Registry:
    """The plugins' families, statistics, procedures and other entries. Pass one to any function as `registry=`.

    Args:
        plugins: the names of the plugins to load, so `Registry([])` is empty. Default: all that are installed,
            or those that the variable MSCRT_PLUGINS lists and those that read files.

    Examples:
        >>> import mscrt_core as mscrt
        >>> registry = mscrt.Registry(["gaussian", "glm"])
        >>> [plugin.name for plugin in registry.plugins() if plugin.error is None]
        ['gaussian', 'glm']
    """

    def __init__(self, plugins: Sequence[str] | None = None) -> None:
        self._entries: list[Entry] = []
        self._statuses: list[PluginStatus] = []
        points = entry_points()
        installed = sorted(points.select(group="mscrt"), key=lambda point: point.name)
        source = "Registry(...)"
        if plugins is None and "MSCRT_PLUGINS" in os.environ:
            plugins = os.environ["MSCRT_PLUGINS"].replace(",", " ").split()
            # Only its metadata can say that a plugin reads files: one that is left out must not be imported.
            readers = points.select(group="mscrt.readers").names
            plugins += [point.name for point in installed if point.name in readers]
            source = "MSCRT_PLUGINS"
        names = [point.name for point in installed]
        if unknown := [name for name in plugins or () if name not in names]:
            raise InputError(f"{source} names {listing(unknown)}, but the plugins are {listing(names, 50)}.")
        for point in installed:
            if plugins is None or point.name in plugins:
                self._load(point)
            else:
                self._statuses.append(PluginStatus(point.name, _package(point), error=f"left out by {source}"))

    @staticmethod
    @cache
    def default() -> Registry:
        """The registry that is used where none is passed."""
        return Registry()

    def register(self, plugin: object, name: str | None = None) -> None:
        """Add a module or object with hook implementations, such as one defined in a notebook.

        Args:
            plugin: its functions are marked with `hookimpl`.
            name: what `plugins()` calls it. Default: the name of the module or class.
        """
        name = name or getattr(plugin, "__name__", type(plugin).__name__)
        package = getattr(plugin, "__module__", name)
        entries = collect(plugin, name, package)
        for entry in entries:
            refuse_clash([*self._named(entry.role, entry.name), entry])
        self._add(name, package, entries)

    def family(self, name: str, /, **options: Any) -> Family:
        """Build a family of this registry, as `mscrt_core.family` does of the default one."""
        return cast(Family, self._build(self._find("family", name), options))

    def statistic(self, name: str, /, **options: Any) -> Statistic:
        """Build a statistic of this registry, as `mscrt_core.statistic` does of the default one."""
        return cast(Statistic, self._build(self._find("statistic", name), options))

    def procedure(self, name: str, /, **options: Any) -> Procedure:
        """Build a procedure of this registry, as `mscrt_core.procedure` does of the default one."""
        return cast(Procedure, self._build(self._find("procedure", name), options))

    def plugins(self) -> Inventory:
        """List the plugins of this registry, as `mscrt_core.plugins` does those of the default one."""
        return Inventory(self._statuses)

    def _load(self, point: EntryPoint) -> None:
        try:
            self._add(point.name, _package(point), collect(point.load(), point.name, _package(point)))
        except (Exception, SystemExit) as error:
            reason = f"failed to load: {type(error).__name__}: {error}"
            self._statuses.append(PluginStatus(point.name, _package(point), error=reason))

    def _add(self, name: str, package: str, entries: list[Entry]) -> None:
        self._entries += entries

        def listed(role: str) -> dict[str, str]:
            return {entry.name: entry.summary for entry in entries if entry.role == role}

        methods = listed("family"), listed("statistic"), listed("procedure")
        others = listed("reader"), listed("transform"), listed("model")
        self._statuses.append(PluginStatus(name, package, *methods, None, *others))

    def _named(self, role: str, name: str) -> list[Entry]:
        return [entry for entry in self._entries if (entry.role, entry.name) == (role, name.strip().casefold())]

    def _find(self, role: str, name: str) -> Entry:
        if not isinstance(name, str):
            raise InputError(f"The name of a {role} must be text, not {name!r}.")
        found = self._named(role, name)
        if not found:
            choices = sorted(entry.name for entry in self._entries if entry.role == role)
            known = f"The choices are {', '.join(choices)}." if choices else f"No {role} is registered."
            raise InputError(f"Unknown {role} {name!r}.{suggestion(name, choices)} {known}{self._absent()}")
        refuse_clash(found)
        if missing := self._missing(found[0]):
            raise InputError(
                f"The {role} {found[0].name!r} needs the plugin {listing(missing)}.{self._absent(missing)}"
            )
        return found[0]

    def _missing(self, entry: Entry) -> list[str]:
        loaded = {status.name for status in self._statuses if status.error is None}
        return [name for name in entry.needs if name not in loaded]

    def _ranked(self, role: str) -> list[Entry]:
        """The entries that `auto` may take, best first."""
        entries = [e for e in self._entries if e.role == role and e.priority is not None and not self._missing(e)]
        return sorted(entries, key=lambda entry: -(entry.priority or 0))

    def _absent(self, names: Sequence[str] | None = None) -> str:
        """A sentence on the plugins that are installed but not loaded, for the end of an error."""
        absent = [f"{s.name} ({s.error})" for s in self._statuses if s.error and (not names or s.name in names)]
        return f" It may need a plugin that is not loaded: {'; '.join(absent)}." if absent else ""

    def _build(self, entry: Entry, options: Mapping[str, Any]) -> object:
        try:
            return entry.factory(**options)
        except InputError:
            raise
        except Exception as error:
            signature = inspect.signature(entry.factory)
            try:
                signature.bind(**options)
            except TypeError as mismatch:
                known = listing(signature.parameters, 20) or "none"
                raise InputError(f"The {entry.role} {entry.name!r}: {mismatch}. Its options: {known}.") from None
            raise PluginError(f"The {entry.role} {entry.name!r} ({entry.origin}) failed: {error}") from error


def _package(point: EntryPoint) -> str:
    return point.dist.name if point.dist else point.module

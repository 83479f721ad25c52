"""The registry of the plugins' entries, filled from entry points."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

from mscrt_core._contract.errors import InputError, PluginError, listing, suggestion
from mscrt_core._contract.family import Family
from mscrt_core._contract.migrations import registry_fields
from mscrt_core._contract.procedure import Procedure
from mscrt_core._contract.statistic import Statistic
from mscrt_core._registry.entries import PERMANENT, ROLES, Entry, collect, refuse_clash, spelt
from mscrt_core._registry.inventory import Inventory, PluginStatus


class AbsentEntryError(InputError):
    """An entry was asked for that no loaded plugin has."""


class Registry:
    """The plugins' families, statistics, procedures and other entries. Pass one to any function as `registry=`.

    Args:
        plugins: the names of the plugins to load, so `Registry([])` has no methods. Default: all that are
            installed, or those that the variable MSCRT_PLUGINS lists and those that read files. The checks and
            studies of the entry point group mscrt.always are loaded in any case.

    Examples:
        >>> import mscrt_core as mscrt
        >>> registry = mscrt.Registry(["gaussian", "glm"])
        >>> [plugin.name for plugin in registry.plugins() if plugin.error is None]
        ['gaussian', 'glm']
    """

    # The plugins of which every entry is loaded, and a warning for each that should have loaded and did not.
    _whole: tuple[str, ...] = ()
    _broken: tuple[str, ...] = ()

    def __init__(self, plugins: Sequence[str] | None = None) -> None:
        self._format = 2
        self._entries: list[Entry] = []
        self._statuses: list[PluginStatus] = []
        points = entry_points()
        installed = sorted(points.select(group="mscrt"), key=lambda point: point.name)
        names = [point.name for point in installed]
        source = "Registry(...)"
        # Only its metadata can say that a plugin stays: one that is left out must not be imported.
        if plugins is None and "MSCRT_PLUGINS" in os.environ:
            plugins = os.environ["MSCRT_PLUGINS"].replace(",", " ").split()
            plugins += points.select(group="mscrt.readers").names.intersection(names)
            source = "MSCRT_PLUGINS"
        if unknown := [name for name in plugins or () if name not in names]:
            raise InputError(f"{source} names {listing(unknown)}, but the plugins are {listing(names, 50)}.")
        permanent = points.select(group="mscrt.always").names
        for point in installed:
            if plugins is None or point.name in plugins:
                self._load(point)
            elif point.name in permanent:
                self._load(point, left_out=f"left out by {source}, apart from any checks and studies")
            else:
                self._statuses.append(PluginStatus(point.name, _package(point), error=f"left out by {source}"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(registry_fields(state))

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

    def advice(self, problem: str) -> list[str]:
        """The words in which the entries that are loaded offer to remedy this problem, the best first.

        Args:
            problem: a key of the `advice` that entries register.

        Returns:
            A phrase from each entry that has one.
        """
        offers = [entry for entry in self._usable() if problem in entry.advice]
        return [entry.advice[problem] for entry in offers]

    def _load(self, point: EntryPoint, left_out: str | None = None) -> None:
        try:
            entries = collect(point.load(), point.name, _package(point))
        except (Exception, SystemExit) as error:
            reason = f"failed to load: {type(error).__name__}: {error}"
            self._statuses.append(PluginStatus(point.name, _package(point), error=reason))
            if point.name in entry_points(group="mscrt.always").names:
                self._broken += (f"The plugin {point.name!r} {reason}. Any checks of it did not run: reinstall it.",)
            return
        kept = [entry for entry in entries if not left_out or entry.role in PERMANENT]
        self._add(point.name, _package(point), kept, left_out)
        self._whole += (point.name,) * (len(kept) == len(entries))

    def _add(self, name: str, package: str, entries: list[Entry], error: str | None = None) -> None:
        self._entries += entries
        listed: dict[str, Any] = {
            plural: {entry.name: entry.summary for entry in entries if entry.role == role}
            for role, plural in ROLES.items()
        }
        self._statuses.append(PluginStatus(name, package, error=error, **listed))

    def _named(self, role: str, name: str) -> list[Entry]:
        name = spelt(role, name)
        return [entry for entry in self._entries if entry.name == name and entry.role == role]

    def _find(self, role: str, name: str) -> Entry:
        if not isinstance(name, str):
            raise InputError(f"The name of a {role} must be text, not {name!r}.")
        found = self._named(role, name)
        if not found:
            choices = sorted(entry.name for entry in self._entries if entry.role == role)
            known = f"The choices are {', '.join(choices)}." if choices else f"No {role} is registered."
            raise AbsentEntryError(f"Unknown {role} {name!r}.{suggestion(name, choices)} {known}{self._absent()}")
        refuse_clash(found)
        if missing := self._missing(found[0]):
            raise AbsentEntryError(
                f"The {role} {found[0].name!r} needs the plugin {listing(missing)}.{self._absent(missing)}"
            )
        return found[0]

    def _missing(self, entry: Entry) -> list[str]:
        loaded = {status.name for status in self._statuses if status.error is None} if entry.needs else ()
        return [name for name in entry.needs if name not in loaded and name not in self._whole]

    def _usable(self, role: str | None = None) -> list[Entry]:
        """The entries that lack no plugin, by priority. None counts as 0."""
        entries = [e for e in self._entries if role in (None, e.role) and not self._missing(e)]
        return sorted(entries, key=lambda entry: -(entry.priority or 0))

    def _ranked(self, role: str) -> list[Entry]:
        """The entries that `auto` may take, best first."""
        return [entry for entry in self._usable(role) if entry.priority is not None]

    def _absent(self, names: Sequence[str] | None = None) -> str:
        """A sentence on the plugins that are installed but not loaded, for the end of an error."""
        lacking = [status for status in self._statuses if status.error and status.name not in self._whole]
        absent = [f"{status.name} ({status.error})" for status in lacking if not names or status.name in names]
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


def find_study(name: str) -> object:
    """The function or class that a plugin has registered under this name."""
    # A plugin may ask while it is half imported. The default registry, if built then, would lack it for good.
    registry = Registry.default() if _is_built(Registry.default) else Registry()
    if not registry._named("study", name):
        raise AttributeError(f"module 'mscrt_core' has no attribute {name!r}.{registry._absent()}")
    return registry._find("study", name).factory


def registered_names(module: str, names: Sequence[str]) -> Callable[[str], object]:
    """The `__getattr__` of a public module, for those of its `names` that plugins register."""

    @cache
    def find(name: str) -> object:
        if name not in names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return find_study(name)

    return find


def _is_built(default: Any) -> bool:
    return not hasattr(default, "cache_info") or default.cache_info().currsize > 0

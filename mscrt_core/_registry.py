"""The registry of families, statistics and procedures, filled from entry points through pluggy."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

import pluggy
from attrs import frozen

from mscrt_core import hookspecs
from mscrt_core._context import Layout
from mscrt_core._errors import InputError, PluginError, listing, suggestion
from mscrt_core._inventory import Inventory, PluginStatus
from mscrt_core.hookspecs import Family, Procedure, Statistic

_HOOKS = {
    "family": "mscrt_register_families",
    "statistic": "mscrt_register_statistics",
    "procedure": "mscrt_register_procedures",
}


@frozen
class Entry:
    role: str
    name: str
    factory: Callable[..., object]
    priority: int | None
    auto: Callable[[Layout], Mapping[str, object] | None] | None
    needs: tuple[str, ...]
    plugin: str
    package: str

    @property
    def origin(self) -> str:
        return f"plugin {self.plugin!r} of {self.package}"

    @property
    def summary(self) -> str:
        return (self.factory.__doc__ or "").strip().partition("\n")[0]


class Registry:
    """Families, statistics and procedures by name.

    `Registry()` loads the installed plugins, or those that the variable MSCRT_PLUGINS lists. `Registry(names)`
    loads the named ones, so `Registry([])` is empty. Pass one to any function as `registry=`.
    """

    def __init__(self, plugins: Sequence[str] | None = None) -> None:
        self._entries: list[Entry] = []
        self._statuses: list[PluginStatus] = []
        installed = sorted(entry_points(group="mscrt"), key=lambda point: point.name)
        source = "Registry(...)"
        if plugins is None and "MSCRT_PLUGINS" in os.environ:
            plugins = os.environ["MSCRT_PLUGINS"].replace(",", " ").split()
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
        """Add a module or object with hook implementations, such as one defined in a notebook."""
        name = name or getattr(plugin, "__name__", type(plugin).__name__)
        package = getattr(plugin, "__module__", name)
        entries = _collect(plugin, name, package)
        for entry in entries:
            _refuse_clash([*self._named(entry.role, entry.name), entry])
        self._add(name, package, entries)

    def family(self, name: str, /, **options: Any) -> Family:
        return cast(Family, self._build(self._find("family", name), options))

    def statistic(self, name: str, /, **options: Any) -> Statistic:
        return cast(Statistic, self._build(self._find("statistic", name), options))

    def procedure(self, name: str, /, **options: Any) -> Procedure:
        return cast(Procedure, self._build(self._find("procedure", name), options))

    def plugins(self) -> Inventory:
        return Inventory(self._statuses)

    def _load(self, point: EntryPoint) -> None:
        try:
            self._add(point.name, _package(point), _collect(point.load(), point.name, _package(point)))
        except (Exception, SystemExit) as error:
            reason = f"failed to load: {type(error).__name__}: {error}"
            self._statuses.append(PluginStatus(point.name, _package(point), error=reason))

    def _add(self, name: str, package: str, entries: list[Entry]) -> None:
        self._entries += entries
        by_role = [{entry.name: entry.summary for entry in entries if entry.role == role} for role in _HOOKS]
        self._statuses.append(PluginStatus(name, package, by_role[0], by_role[1], by_role[2]))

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
        _refuse_clash(found)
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


def _refuse_clash(entries: Sequence[Entry]) -> None:
    if len(entries) > 1:
        origins = " and by ".join(entry.origin for entry in entries)
        raise PluginError(
            f"The {entries[0].role} {entries[0].name!r} is registered by {origins}. "
            "Rename or uninstall one, or list the plugins to load in MSCRT_PLUGINS."
        )


def _collect(plugin: object, name: str, package: str) -> list[Entry]:
    """Call the hooks of one plugin in a manager of its own, so that its failure leaves nothing behind."""
    manager = pluggy.PluginManager("mscrt")
    manager.add_hookspecs(hookspecs)
    try:
        manager.register(plugin, name)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        hooks = ", ".join(f"{hook}(register)" for hook in _HOOKS.values())
        raise PluginError(f"Plugin {name!r} of {package}: {error}. The hooks are {hooks}.") from error
    for attribute in dir(plugin):
        is_hook = attribute.startswith("mscrt_") and callable(getattr(plugin, attribute))
        if is_hook and manager.parse_hookimpl_opts(plugin, attribute) is None:
            raise PluginError(f"Plugin {name!r} of {package}: decorate {attribute} with @mscrt_core.hookimpl.")
    entries: list[Entry] = []
    for role, hook in _HOOKS.items():
        getattr(manager.hook, hook)(register=_registrar(entries, role, name, package))
    return entries


def _registrar(entries: list[Entry], role: str, plugin: str, package: str) -> hookspecs.Register:
    def register(
        name: str,
        factory: Callable[..., object],
        *,
        priority: int | None = None,
        auto: Callable[[Layout], Mapping[str, object] | None] | None = None,
        needs: Sequence[str] = (),
    ) -> None:
        if not isinstance(name, str) or name.casefold() in ("", "auto") or not callable(factory):
            raise PluginError(
                f"Plugin {plugin!r} of {package}: register takes a name other than 'auto' and a class or "
                f"function that builds the {role}, not {name!r} and {factory!r}."
            )
        entry = Entry(role, name.casefold(), factory, priority, auto, tuple(needs), plugin, package)
        _refuse_clash([*(e for e in entries if (e.role, e.name) == (role, entry.name)), entry])
        entries.append(entry)

    return register


def family(name: str, /, **options: Any) -> Family:
    """Build a registered family with options, as in `family("mvn", basis="curved")`."""
    return Registry.default().family(name, **options)


def statistic(name: str, /, **options: Any) -> Statistic:
    """Build a registered statistic with options, as in `statistic("rf", trees=200)`."""
    return Registry.default().statistic(name, **options)


def procedure(name: str, /, **options: Any) -> Procedure:
    """Build a registered selection procedure, as in `procedure("by")`."""
    return Registry.default().procedure(name, **options)


def plugins() -> Inventory:
    """List the installed plugins: their packages, their entries, and why any did not load."""
    return Registry.default().plugins()

"""What one plugin registers, collected through pluggy."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pluggy
from attrs import field, frozen

from mscrt_core._contract import hooks
from mscrt_core._contract.errors import PluginError
from mscrt_core._contract.layout import Layout
from mscrt_core._contract.saved import Saved

ROLES = {
    "family": "families",
    "statistic": "statistics",
    "procedure": "procedures",
    "reader": "readers",
    "transform": "transforms",
    "model": "models",
    "check": "checks",
    "study": "studies",
    "imputer": "imputers",
    "tail": "tails",
    "command": "commands",
}
"""Each role with its plural, which ends the name of its hook."""
PERMANENT = ("check", "study", "imputer", "tail", "command")
"""The roles that a plugin of the entry point group mscrt.always keeps where it is left out."""
_HOOKS = {role: f"mscrt_register_{plural}" for role, plural in ROLES.items()}


@frozen(getstate_setstate=False)
class Entry(Saved):
    role: str
    name: str
    factory: Callable[..., Any]
    priority: int | None
    auto: Callable[[Layout], Mapping[str, object] | None] | None
    needs: tuple[str, ...]
    plugin: str
    package: str
    advice: Mapping[str, str] = field(factory=dict)

    @property
    def origin(self) -> str:
        return f"plugin {self.plugin!r} of {self.package}"

    @property
    def summary(self) -> str:
        return (self.factory.__doc__ or "").strip().partition("\n")[0]


def spelt(role: str, name: str) -> str:
    """Letter case counts only in the names of studies, which are Python's."""
    return name if role == "study" else name.strip().casefold()


def refuse_clash(entries: Sequence[Entry]) -> None:
    if len(entries) > 1:
        origins = " and by ".join(entry.origin for entry in entries)
        raise PluginError(
            f"The {entries[0].role} {entries[0].name!r} is registered by {origins}. "
            "Rename or uninstall one, or list the plugins to load in MSCRT_PLUGINS."
        )


def collect(plugin: object, name: str, package: str) -> list[Entry]:
    """Call the hooks of one plugin in a manager of its own, so that its failure leaves nothing behind."""
    manager = pluggy.PluginManager("mscrt")
    manager.add_hookspecs(hooks)
    try:
        manager.register(plugin, name)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        known = ", ".join(f"{hook}(register)" for hook in _HOOKS.values())
        raise PluginError(f"Plugin {name!r} of {package}: {error}. The hooks are {known}.") from error
    for attribute in dir(plugin):
        is_hook = attribute.startswith("mscrt_") and callable(getattr(plugin, attribute))
        if is_hook and manager.parse_hookimpl_opts(plugin, attribute) is None:
            raise PluginError(f"Plugin {name!r} of {package}: decorate {attribute} with @mscrt_core.hookimpl.")
    entries: list[Entry] = []
    for role, hook in _HOOKS.items():
        getattr(manager.hook, hook)(register=_registrar(entries, role, name, package))
    return entries


def _registrar(entries: list[Entry], role: str, plugin: str, package: str) -> hooks.Register:
    def register(
        name: str,
        factory: Callable[..., object],
        *,
        priority: int | None = None,
        auto: Callable[[Layout], Mapping[str, object] | None] | None = None,
        needs: Sequence[str] = (),
        advice: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(name, str) or name.casefold() in ("", "auto") or not callable(factory):
            raise PluginError(
                f"Plugin {plugin!r} of {package}: register takes a name other than 'auto' and a class or "
                f"function that builds the {role}, not {name!r} and {factory!r}."
            )
        entry = Entry(
            role, spelt(role, name), factory, priority, auto, tuple(needs), plugin, package, dict(advice or {})
        )
        refuse_clash([*(e for e in entries if (e.role, e.name) == (role, entry.name)), entry])
        entries.append(entry)

    return register

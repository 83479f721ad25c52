"""The names under which pickles find the core's classes."""

import sys
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType

# The private modules that pickles of release 0.1.0 name: {old module: {present module: names}}.
_MOVED: dict[str, dict[str, tuple[str, ...]]] = {
    "_columns": {"_contract.columns": ("Column", "Columns")},
    "_context": {"_contract.layout": ("Covariates", "Layout", "Neighbours")},
    "_errors": {"_contract.errors": ("InputError", "PluginError")},
    "_inventory": {"_registry.inventory": ("Inventory", "PluginStatus")},
    "_outcome": {"_data.outcome": ("Outcome",)},
    "_registry": {"_registry.entries": ("Entry",), "_registry.registry": ("Registry",)},
    "_response": {"_contract.response": ("Response",)},
    "_result": {"_results.result": ("Result",)},
    "_selection_result": {"_results.selection": ("GroupTest", "Selection")},
}


def keep_pickles_loading(public: Iterable[object]) -> None:
    """Make new pickles name the `public` classes by the package, and let old ones find what has moved."""
    for each in public:
        if isinstance(each, type):
            each.__module__ = "mscrt_core"
    for old, homes in _MOVED.items():
        alias = sys.modules.setdefault(f"mscrt_core.{old}", ModuleType(f"mscrt_core.{old}"))
        for home, names in homes.items():
            for name in names:
                setattr(alias, name, getattr(import_module(f"mscrt_core.{home}"), name))

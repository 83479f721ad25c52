"""The names under which pickles find the core's classes."""

import sys
from collections.abc import Iterable
from functools import partial
from importlib import import_module
from types import ModuleType

# The private modules that released pickles name: {old module: {present module: names}}.
_MOVED: dict[str, dict[str, tuple[str, ...]]] = {
    "_columns": {"": ("Column", "Columns")},
    "_context": {"": ("Covariates", "Layout", "Neighbours")},
    "_errors": {"": ("InputError", "PluginError")},
    "_inventory": {"._registry.inventory": ("Inventory", "PluginStatus")},
    "_outcome": {"._data.outcome": ("Outcome",)},
    "_registry": {"._registry.entries": ("Entry",), "": ("Registry",)},
    "_response": {"": ("Response",)},
    "_result": {"": ("Result",)},
    "_selection_result": {"": ("GroupTest", "Selection")},
    "_api.calibrate": {"": ("calibrate",)},
    "_api.explain": {"": ("explain",)},
    "_api.screen": {"": ("screen",)},
    "_contract.terms": {"": ("curved_terms",)},
    "_results.explanation": {"": ("Relation",)},
}


def keep_pickles_loading(public: Iterable[object]) -> None:
    """Make new pickles name the `public` classes by the package, and let old ones find what has moved."""
    for each in public:
        if isinstance(each, type):
            each.__module__ = "mscrt_core"
    for old, homes in _MOVED.items():
        alias = sys.modules.setdefault(f"mscrt_core.{old}", ModuleType(f"mscrt_core.{old}"))
        vars(alias)["__getattr__"] = partial(_moved, homes)


def _moved(homes: dict[str, tuple[str, ...]], name: str) -> object:
    for home, names in homes.items():
        if name in names:
            return getattr(import_module(f"mscrt_core{home}"), name)
    raise AttributeError(name)

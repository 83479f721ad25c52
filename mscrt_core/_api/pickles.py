"""The names under which pickles find the core's classes."""

import sys
from functools import partial
from importlib import import_module
from operator import attrgetter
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
    "_api.discovery": {"": ("Discovery.Search", "Discovery.Nodes", "Discovery.Verdict")},
    "_api.explain": {"": ("explain",)},
    "_api.screen": {"": ("screen",)},
    "_contract.terms": {"": ("curved_terms",)},
    "_results.explanation": {"": ("Relation",)},
}


def keep_pickles_loading() -> None:
    """Let old pickles find what has moved."""
    # The one old name that is still a package's.
    import_module("mscrt_core._registry")
    for old, homes in _MOVED.items():
        alias = sys.modules.setdefault(f"mscrt_core.{old}", ModuleType(f"mscrt_core.{old}"))
        vars(alias)["__getattr__"] = partial(_moved, homes)


def _moved(homes: dict[str, tuple[str, ...]], name: str) -> object:
    for home, names in homes.items():
        for path in (each for each in names if each.rpartition(".")[2] == name):
            return attrgetter(path)(import_module(f"mscrt_core{home}"))
    raise AttributeError(name)

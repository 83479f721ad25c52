"""What the core knows of the pickles and resume files of earlier releases. No other module knows an old format."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from operator import attrgetter
from types import ModuleType
from typing import Any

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
    "_api.edge_lists": {"": ("band_graph", "block_graph")},
    "_api.estimators": {".sklearn": ("predict_held_out", "seeded")},
    "_api.explain": {"": ("explain",)},
    "_api.normalize": {"": ("normalize",)},
    "_api.sample_copies": {"": ("sample_copies",)},
    "_api.screen": {"": ("screen",)},
    "_api.select_groups": {"": ("select_groups",)},
    "_contract.terms": {"": ("curved_terms",)},
    "_engine.pooling": {".engine": ("pool_estimates", "pool_pvalues")},
    "_engine.selecting": {".engine": ("Selector",)},
    "_results.explanation": {"": ("Relation",)},
}

HEADER_DEFAULTS = {"marginal": False}
"""The options that a resume file of format 1 does not record."""
_RESPONSES_OF_FORMAT_1 = ("continuous", "binary", "multiclass", "count", "survival", "multivariate")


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


def result_fields(saved: dict[str, Any]) -> dict[str, Any]:
    """Those of a pickled `Result`. Up to 0.3 it held no fitted tail, but fitted one whenever it was asked."""
    if saved["reached"] or saved.get("_stated_tail") is not None:
        return saved
    for entry in import_module("mscrt_core").Registry.default()._ranked("tail"):
        return saved | {"_stated_tail": entry.factory(saved["statistic"], saved["null_distribution"])}
    return saved


def registry_fields(saved: dict[str, Any]) -> dict[str, Any]:
    """Those of a pickled `Registry`. Up to 0.3 the built-in entries were others, so the plugins are loaded anew."""
    if "_format" in saved:
        return saved
    installed = import_module("importlib.metadata").entry_points(group="mscrt").names
    loaded = [status.name for status in saved["_statuses"] if status.error is None]
    registry = import_module("mscrt_core").Registry([name for name in loaded if name in installed])
    registry._entries += [entry for entry in saved["_entries"] if entry.plugin not in installed]
    registry._statuses += [status for status in saved["_statuses"] if status.name not in installed]
    return vars(registry)


def recorded_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """Those of a built-in statistic, as resume files hold them. It is still the same if it takes more responses now."""
    if "responses" not in fields:
        return fields
    return fields | {"responses": tuple(form for form in fields["responses"] if form in _RESPONSES_OF_FORMAT_1)}


def earlier_readings(response: Any) -> Iterator[dict[str, Any]]:
    """The changes to a `Response` under which a release up to 0.3 may have taken the digest of the data.

    It took a count that was not declared for a number, and the levels of a Categorical for classes in sorted order.
    """
    if response.kind == "count":
        yield {"kind": "continuous"}
    if response.kind in ("binary", "ordinal"):
        import numpy as np

        kind = response.kind.replace("ordinal", "multiclass")
        numeric = all(isinstance(level, int | float) for level in response.levels)
        labels = np.array([level if numeric else str(level) for level in response.levels], dtype=object)
        sorted_codes = np.argsort(np.argsort(labels)).astype(float)
        yield {"kind": kind}
        yield {"kind": kind, "values": sorted_codes[response.values.astype(int)]}

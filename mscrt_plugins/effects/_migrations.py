"""What this plugin knows of the pickles of earlier releases. No other module of it knows those formats."""

import sys
from types import ModuleType
from typing import Any

# A registry of 0.3 names two entries that are gone, after those of this plugin. They only have to be found, as the
# core loads such a registry's plugins anew.
for _module, _name in (("effects._tree_selection", "select_tree"), ("imputation._filled", "FilledCheck")):
    setattr(sys.modules.setdefault(f"mscrt_plugins.{_module}", ModuleType(_module)), _name, object)


def explanation_fields(saved: dict[str, Any]) -> dict[str, Any]:
    """In 0.2 its table did not mark the p-values that are bounds."""
    return saved if "bound" in saved["table"] else saved | {"table": saved["table"].assign(bound=False)}

"""The entries of the installed plugins: listed, or built with options."""

from typing import Any

from mscrt_core._contract.family import Family
from mscrt_core._contract.procedure import Procedure
from mscrt_core._contract.statistic import Statistic
from mscrt_core._registry.inventory import Inventory
from mscrt_core._registry.registry import Registry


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

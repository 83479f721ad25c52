"""The entries of the installed plugins: listed, or built with options."""

from typing import Any

from mscrt_core._contract.family import Family
from mscrt_core._contract.procedure import Procedure
from mscrt_core._contract.statistic import Statistic
from mscrt_core._registry.inventory import Inventory
from mscrt_core._registry.registry import Registry


def family(name: str, /, **options: Any) -> Family:
    """Build a registered family with options.

    Args:
        name: as `plugins()` lists it.
        **options: those of that family. An unknown one raises an error that lists them.

    Returns:
        An object to pass as `family`.

    Examples:
        >>> import mscrt_core as mscrt
        >>> mscrt.family("mvn", basis="curved").basis
        'curved'
    """
    return Registry.default().family(name, **options)


def statistic(name: str, /, **options: Any) -> Statistic:
    """Build a registered statistic with options.

    Args:
        name: as `plugins()` lists it.
        **options: those of that statistic. An unknown one raises an error that lists them.

    Returns:
        An object to pass as `statistic`.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> forest = mscrt.statistic("rf", trees=20)
        >>> mscrt.crt(data.X, data.y, data.target, statistic=forest, copies=19).statistic_name
        'rf'
    """
    return Registry.default().statistic(name, **options)


def procedure(name: str, /, **options: Any) -> Procedure:
    """Build a registered procedure with options.

    Args:
        name: as `plugins()` lists it.
        **options: those of that procedure. An unknown one raises an error that lists them.

    Returns:
        An object to pass as `procedure`.

    Examples:
        >>> import mscrt_core as mscrt
        >>> mscrt.procedure("holm").select([0.001, 0.2, 0.9], level=0.05).tolist()
        [True, False, False]
    """
    return Registry.default().procedure(name, **options)


def plugins() -> Inventory:
    """List the installed plugins.

    Returns:
        A tuple that prints as a listing. Each item has `name`, `package`, `error` (why it is not loaded, or None),
        and {name: summary} in `families`, `statistics`, `procedures`, `readers`, `transforms`, `models`, `checks`,
        `studies` and `commands`.

    Examples:
        >>> import mscrt_core as mscrt
        >>> [plugin.name for plugin in mscrt.plugins() if "holm" in plugin.procedures]
        ['multiplicity']
    """
    return Registry.default().plugins()

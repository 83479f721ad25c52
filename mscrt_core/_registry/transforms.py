"""From the name of a transform to the function that applies it."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.family import Family
from mscrt_core._registry import capabilities
from mscrt_core._registry.choice import resolve
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry


def choose_transform(method: str, registry: Registry) -> Callable[[Floats, Hashable], Floats]:
    named = registry._named("transform", method) if isinstance(method, str) else []
    if family := _normalizing_family(named[0].plugin if named else None, registry):
        return partial(_checked, family, partial(capabilities.normalize, family, method))
    if named:
        transform = resolve("transform", method, registry)
        return partial(_checked, transform, transform.plugin.apply)
    if choices := [repr(entry.name) for entry in registry._entries if entry.role == "transform"]:
        raise InputError(f"The transform must be {' or '.join(choices)}, not {method!r}.{registry._absent()}")
    raise InputError(f"No plugin that is loaded offers transforms.{registry._absent()}")


def _normalizing_family(owner: str | None, registry: Registry) -> Chosen[Family] | None:
    """A family whose plugin has `normalize` in place of the hook, and that is to serve.

    It serves every name that is not registered. It takes one from the plugin `owner` only by outranking a
    family of that plugin which has `normalize` too, as priority alone decided before there was a hook.
    """
    hooked = {entry.plugin for entry in registry._entries if entry.role == "transform"}
    best = None
    for entry in registry._ranked("family"):
        family = resolve("family", entry.name, registry)
        if not capabilities.normalizes(family):
            continue
        if entry.plugin == owner:
            return best
        if entry.plugin not in hooked:
            best = best or family
    return best if owner is None else None


def _checked(
    chosen: Chosen[Any], apply: Callable[[Floats, Hashable], object], values: Floats, name: Hashable
) -> Floats:
    with chosen.running():
        changed = np.asarray(apply(values, name), dtype=float)
    if changed.shape != values.shape or not np.isfinite(changed).all():
        raise chosen.fault(f"must return one finite number for each of the {len(values)} values of {name!r}.")
    return changed

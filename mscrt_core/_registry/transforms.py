"""From the name of a transform to the function that applies it."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.errors import InputError
from mscrt_core._registry.choice import resolve
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry


def choose_transform(method: str, registry: Registry) -> Callable[[Floats, Hashable], Floats]:
    if isinstance(method, str) and registry._named("transform", method):
        transform = resolve("transform", method, registry)
        return partial(_checked, transform, transform.plugin.apply)
    if choices := [repr(entry.name) for entry in registry._entries if entry.role == "transform"]:
        raise InputError(f"The transform must be {' or '.join(choices)}, not {method!r}.{registry._absent()}")
    raise InputError(f"No plugin that is loaded offers transforms.{registry._absent()}")


def _checked(
    chosen: Chosen[Any], apply: Callable[[Floats, Hashable], object], values: Floats, name: Hashable
) -> Floats:
    with chosen.running():
        changed = np.asarray(apply(values, name), dtype=float)
    if changed.shape != values.shape or not np.isfinite(changed).all():
        raise chosen.fault(f"must return one finite number for each of the {len(values)} values of {name!r}.")
    return changed

"""A kernel's cache key follows every constant that numba builds into it."""

from enum import Enum
from types import ModuleType

import numpy as np
import pytest

from mscrt_core._contract.compiling import _parts


def key(expression, number):
    package, module = ModuleType("package"), ModuleType("module")
    package.module, module.package = module, package
    module.SIZE, module.Mode, module.TYPE = number, Enum("Mode", {"FAST": number}), [np.int8, np.int64][number]
    space = {"package": package, "module": module}
    exec(f"def make(enclosed): return lambda: {expression}", space)
    return list(_parts(space["make"](module if "enclosed" in expression else None), set()))


@pytest.mark.parametrize(
    "expression", ["module.SIZE", "package.module.SIZE", "enclosed.SIZE", "module.Mode.FAST.value", "module.TYPE(300)"]
)
def test_a_constant_is_followed_however_it_is_reached(expression):
    assert key(expression, 0) == key(expression, 0) != key(expression, 1)

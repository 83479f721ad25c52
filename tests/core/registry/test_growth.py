"""Loading one more built-in plugin never breaks a call that worked."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import mscrt_core as mscrt
from tests.notebook import Permute, register

METHODS = [each.name for each in mscrt.plugins() if each.package == "mscrt" and (each.families or each.statistics)]
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(60, 3)), columns=list("abc"))
TABLE = TABLE.assign(coin=RNG.integers(2, size=60), arm=RNG.choice(list("xyz"), 60), y=RNG.normal(size=60))
QUICK = {"copies": 9, "rng": 0}
PEOPLE = np.arange(60) // 4
CALLS = {
    "a number": lambda r: mscrt.crt(TABLE, "y", "a", registry=r, **QUICK),
    "a factor": lambda r: mscrt.crt(TABLE, "y", "arm", registry=r, **QUICK),
    "a factor given a coin": lambda r: mscrt.crt(TABLE, "y", "arm", given="coin", registry=r, **QUICK),
    "both kinds": lambda r: mscrt.crt(TABLE, "coin", ["a", "arm"], registry=r, **QUICK),
    "both kinds given nothing": lambda r: mscrt.crt(TABLE, "y", ["a", "coin"], given=[], registry=r, **QUICK),
    "clusters": lambda r: mscrt.crt(TABLE, "y", "a", clusters=PEOPLE, registry=r, **QUICK),
    "a coin in clusters": lambda r: mscrt.crt(TABLE, "y", "coin", clusters=PEOPLE, registry=r, **QUICK),
    "a series": lambda r: mscrt.crt(TABLE, "y", "a", time=np.arange(60), registry=r, **QUICK),
    "a screen": lambda r: mscrt.screen(TABLE, ["y"], ["coin", "a"], procedure=r.procedure("bh"), registry=r, **QUICK),
    "both kinds given a factor": lambda r: mscrt.crt(TABLE, "y", ["a", "coin"], given="arm", registry=r, **QUICK),
    "a learned graph": lambda r: mscrt.learn_graph(TABLE[list("abc")], registry=r),
}


class Anywhere(Permute):
    structures = ("clusters", "time")


class Product:
    def prepare(self, context, rng):
        return lambda candidates: np.abs(candidates[:, :, 0] @ context.response.values)


@cache
def registry_of(plugins):
    """With a stranger's family and statistic, which `auto` takes where nothing else fits."""
    registry = mscrt.Registry([*plugins, "multiplicity"])
    register(registry, "families", "anywhere", Anywhere(), priority=0)
    return register(registry, "statistics", "product", Product(), priority=0)


@cache
def failure(call, plugins):
    try:
        CALLS[call](registry_of(plugins))
    except mscrt.InputError as error:
        return str(error)
    return None


def broken(call, sets):
    steps = [(frozenset(each), frozenset([*each, added])) for each in sets for added in METHODS if added not in each]
    assert failure(call, frozenset(["gaussian"] * (call == "a learned graph"))) is None
    return {
        (*sorted(after), failure(call, after))
        for before, after in steps
        if failure(call, after) and not failure(call, before)
    }


@pytest.mark.parametrize("call", ["a number", "clusters"])
def test_from_none_and_to_all(call):
    assert broken(call, [(), *combinations(METHODS, len(METHODS) - 1)]) == set()


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_from_any_few_and_to_all(call):
    assert broken(call, [each for size in (0, 1, 2, len(METHODS) - 1) for each in combinations(METHODS, size)]) == set()

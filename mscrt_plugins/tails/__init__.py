"""P-values that are smaller than the copies can give."""

from typing import Any

from mscrt_core import hookimpl
from mscrt_core.arrays import Floats
from mscrt_core.engine import Target
from mscrt_core.hookspecs import Register
from mscrt_plugins.tails._coincidence import by_coincidence
from mscrt_plugins.tails._pareto import fitted_tail


def pareto(
    score: float, copies: Floats, stated: float | None = None, target: Target | None = None, scorer: Any = None
) -> float | None:
    """Extrapolates from the highest scores, unless the family states the tail. It allows for a few influential rows."""
    tail = fitted_tail(score, copies) if stated is None else stated
    if tail is None or target is None or tail >= 1 / (len(copies) + 1):
        return tail
    return max(tail, by_coincidence(target, scorer, copies))


@hookimpl
def mscrt_register_tails(register: Register) -> None:
    register("pareto", pareto, priority=50)

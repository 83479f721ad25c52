"""Whether two calls of a scorer or an update disturb each other, as they would on two threads."""

import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import FrameType
from typing import Any

import numpy as np

from mscrt_core._contract.arrays import Floats
from mscrt_core._engine.fingerprint import code_digest
from mscrt_core.testing._subject import ROUNDING

# Their steps are not traced, as they keep nothing for a plugin.
_LIBRARIES = {*sys.stdlib_module_names, "attr", "joblib", "numba", "numpy", "pandas", "scipy", "sklearn", "xgboost"}
# After so many steps, or once one call has waited so long for the other, as behind a lock, both run freely.
_MOST_STEPS = 2000
_SECONDS_TO_WAIT = 0.25
_SECONDS_OF_RACING = 1.0
ADVICE = "which is wrong on two threads. Make working arrays anew in each call, and keep no state between calls."


def calls_interfere(function: object, calls: Sequence[Callable[[], Floats]]) -> bool:
    """`calls` are two calls of `function` on different inputs of one shape. Each gives the same result every time."""
    results = []
    expected = []
    states = []
    for call in calls:
        results.append(call())
        expected.append(np.array(results[-1]))
        states.append(code_digest(function))

    def wrong(found: Sequence[Floats]) -> bool:
        pairs = zip(found, expected, strict=True)
        return not all(np.allclose(one, other, ROUNDING, ROUNDING * np.abs(other).max()) for one, other in pairs)

    with ThreadPoolExecutor(len(calls)) as pool:
        together = threading.Barrier(len(calls))
        if wrong(results) or wrong(list(pool.map(_in_lockstep, calls, [together] * len(calls)))):
            return True
        # Compiled code has no steps to interleave. So where a call has left a trace, the two race for a while.
        end = time.monotonic() + _SECONDS_OF_RACING * (states[0] != states[1])
        while time.monotonic() < end:
            if wrong(list(pool.map(lambda call: np.array(call()), calls))):
                return True
    return False


def _in_lockstep(call: Callable[[], Floats], together: threading.Barrier) -> Floats:
    """Wait for the other call at each bytecode. If both write to one array, both then read what one has written."""
    steps = 0

    def trace(frame: FrameType, event: str, argument: object) -> Any:
        nonlocal steps
        if together.broken or str(frame.f_globals.get("__name__")).partition(".")[0] in _LIBRARIES:
            return None
        frame.f_trace_opcodes = True
        with suppress(threading.BrokenBarrierError):
            together.wait(_SECONDS_TO_WAIT)
        if (steps := steps + 1) > _MOST_STEPS:
            together.abort()
        return trace

    # Python 3.12 reports bytecodes only if some frame has asked for them beforehand.
    sys._getframe().f_trace_opcodes = True
    before = sys.gettrace()
    sys.settrace(trace)
    try:
        return call()
    finally:
        sys.settrace(before)
        together.abort()

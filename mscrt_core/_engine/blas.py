"""Holding BLAS to one thread while any run is active, so that workers neither compete nor change the rounding."""

import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

_Limits = list[tuple[Any, int]]


@cache
def _libraries(*, per_thread: bool) -> list[Any]:
    """Those whose limit holds for one thread, or else for the whole process."""
    # scipy brings a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    def is_local(library: Any) -> bool:
        by_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
        return by_openmp or "MKL_Set_Num_Threads_Local" in getattr(library, "check_symbols", ())

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in found if is_local(library) == per_thread]


def _limit(libraries: Sequence[Any]) -> _Limits:
    """Return the limits that were changed."""
    before = [(library, limit) for library in libraries if (limit := library.get_num_threads()) != 1]
    for library, _ in before:
        _set(library, 1)
    return before


def _restore(limits: _Limits) -> None:
    """A limit that the user has changed meanwhile stays."""
    for library, limit in limits:
        if library.get_num_threads() == 1:
            _set(library, limit)


def _set(library: Any, limit: int) -> None:
    """threadpoolctl 3.8 obeys only the first thread to set OpenBLAS's limit, and the last run may end in another."""
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(limit)
    release(force=True)


@cache
def _keep_freed_memory() -> None:
    """Free one large block, never touched, after which glibc recycles smaller ones (see mallopt(3)).

    Otherwise it returns each temporary array to the system, and page faults take a quarter of a small test's time.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


class _SingleThreadedBlas:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._shared: _Limits = []
        self._own = threading.local()

    def __enter__(self) -> None:
        with self._lock:
            if self._runs == 0:
                _keep_freed_memory()
                self._shared = _limit(_libraries(per_thread=False))
            self._runs += 1
            vars(self._own).setdefault("limits", []).append(_limit(_libraries(per_thread=True)))

    def __exit__(self, *details: object) -> None:
        with self._lock:
            _restore(self._own.limits.pop())
            self._runs -= 1
            if self._runs == 0:
                _restore(self._shared)


single_threaded_blas = _SingleThreadedBlas()

"""Running pieces of work on threads or on whichever back end joblib is configured with."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import takewhile
from typing import Any, TypeVar

import numpy as np

_Job = TypeVar("_Job")
_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


class Cancellation:
    """Tells the threads of a run that it has ended. A copy sent to another process is never set."""

    def __init__(self) -> None:
        self.requested = False

    def __reduce__(self) -> tuple[type["Cancellation"], tuple[()]]:
        return Cancellation, ()


@cache
def _thread_pools() -> Any:
    # scipy brings a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Free one large block, never touched, after which glibc recycles smaller ones (see mallopt(3)).

    Otherwise it returns each temporary array to the system, and page faults take a quarter of a small test's time.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any run is active, so workers neither compete nor change the rounding."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._runs == 0:
                _keep_freed_memory()
                self._limiter = _thread_pools().limit(limits=1, user_api="blas")
            self._runs += 1

    def __exit__(self, *details: object) -> None:
        with self._lock:
            self._runs -= 1
            if self._runs == 0:
                self._limiter.restore_original_limits()


single_threaded_blas = _SingleThreadedBlas()


def worker_count(n_jobs: int | None) -> int:
    from joblib import effective_n_jobs

    return 1 if n_jobs == 1 else int(effective_n_jobs(n_jobs))


def run_each(
    work: Callable[[_Job, _Item], _Value],
    job: _Job,
    items: Iterable[_Item],
    receive: Callable[[_Value], bool],
    n_jobs: int | None,
    *,
    ordered: bool = True,
) -> None:
    """Pass `work(job, item)` to `receive` for each item, in turn or as they finish, until it returns False.

    `job` holds the data, and reaches each worker of a cluster once.
    """
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    client = getattr(backend, "client", None) if n_jobs != 1 else None
    workers = 1 if n_jobs == 1 else -1 if client is not None else effective_n_jobs(n_jobs)
    if workers == 1:
        all(receive(work(job, item)) for item in items)
        return
    # Scattered data die with their worker. The result of a task is computed again from the scheduler's copy.
    shipped = job if client is None else client.submit(_Parcel(job), pure=False)
    wanted = True
    tasks = (delayed(_perform)(work, shipped, item) for item in takewhile(lambda _: wanted, items))
    return_as = "generator" if ordered else "generator_unordered"
    for value in Parallel(n_jobs=workers, prefer="threads", return_as=return_as, batch_size=1)(tasks):
        # Work that was started before a stop is drained and ignored.
        wanted = wanted and receive(value)


class _Parcel:
    """Hides the job from Dask, which would otherwise search its containers for tasks."""

    def __init__(self, job: object) -> None:
        self._job = job

    def __call__(self) -> object:
        return self._job


def _perform(work: Callable[[_Job, _Item], _Value], job: _Job, item: _Item) -> _Value:
    with single_threaded_blas:
        return work(job, item)


@contextmanager
def progress_bar(total: int, unit: str, progress: bool | None) -> Iterator[Callable[[int], object]]:
    """By default, show a bar on stderr once a run at a terminal has taken a second."""
    if not (progress or (progress is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", delay=0 if progress else 1, leave=False) as bar:
        yield bar.update

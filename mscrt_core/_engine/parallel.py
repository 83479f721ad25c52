"""Running pieces of work on threads or on whichever back end joblib is configured with."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from itertools import islice, takewhile
from threading import Event, Thread
from typing import Any, Self, TypeVar

import numpy as np

from mscrt_core._engine.options import Options
from mscrt_core._engine.remote import Packed, pack, run_on_cluster, unpack

_Job = TypeVar("_Job")
_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_ITEMS_PER_WORKER = 2
_TICK = 0.5


class _Cancellation:
    """Tells the threads of a run that it has ended. A copy sent to another process is never set."""

    def __init__(self) -> None:
        self.requested = False

    def __reduce__(self) -> tuple[type["_Cancellation"], tuple[()]]:
        return _Cancellation, ()


_RUN: ContextVar[_Cancellation | None] = ContextVar("run", default=None)


def stop_if_cancelled() -> None:
    """End this thread's work if the run that it serves was interrupted, or has failed elsewhere."""
    if (run := _RUN.get()) is not None and run.requested:
        raise KeyboardInterrupt


class Workers:
    """Spreads work over threads, or over the back end that joblib is configured with.

    While it is entered, BLAS is held to one thread, so that the answer does not depend on who does the work.

    Args:
        options: their `n_jobs` and `progress` count.

    Examples:
        >>> from mscrt_core.engine import Options, Workers
        >>> with Workers(Options.of({"n_jobs": 2})) as workers:
        ...     workers.expect(3, "powers")
        ...     workers.map(pow, 2, [1, 2, 3])
        [2, 4, 8]
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._bar: Any = None

    def __enter__(self) -> Self:
        self._blas = single_threaded_blas()
        return self

    def __exit__(self, *details: object) -> None:
        self._blas.restore_original_limits()
        self._close_bar()

    @property
    def count(self) -> int:
        """How many pieces of work run at once."""
        return worker_count(self._options.n_jobs)

    def expect(self, total: int, unit: str) -> None:
        """Start a progress bar for so much work. By default it shows once a run at a terminal has taken a second."""
        self._close_bar()
        self._bar = _bar(self._options, total=total, unit=f" {unit}")

    @contextmanager
    def waiting(self, work: str) -> Iterator[None]:
        """Show how long some `work` has taken that has no steps to count, such as a fit."""
        if (bar := _bar(self._options, desc=work, bar_format="{desc}: {elapsed}")) is None:
            yield
            return
        done = Event()

        def tick() -> None:
            while not done.wait(_TICK):
                bar.update()

        (clock := Thread(target=tick, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            clock.join()
            bar.close()

    def map(
        self,
        work: Callable[[_Job, _Item], _Value],
        job: _Job,
        items: Iterable[_Item],
        *,
        record: Callable[[_Item, _Value], object] | None = None,
        weight: Callable[[_Item], int] = lambda item: 1,
    ) -> list[_Value]:
        """Return `work(job, item)` for each item, in their order.

        `job` holds the data, and reaches each worker of a cluster once. As an item finishes, `record(item, value)`
        is called in this thread, and the progress bar moves on by its `weight`.
        """
        listed = list(items)
        values: dict[int, _Value] = {}

        def receive(finished: tuple[int, _Value]) -> bool:
            position, values[finished[0]] = finished
            if record:
                record(listed[position], values[position])
            self._advance(weight(listed[position]))
            return True

        run_each(partial(_numbered, work), job, enumerate(listed), receive, self._options.n_jobs, ordered=False)
        return [values[position] for position in range(len(listed))]

    def _advance(self, amount: int) -> None:
        if self._bar is not None:
            self._bar.update(amount)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _bar(options: Options, **style: Any) -> Any:
    progress = options.progress
    if not (progress or (progress is None and sys.stderr is not None and sys.stderr.isatty())):
        return None
    from tqdm import tqdm

    return tqdm(delay=0 if progress else 1, leave=False, **style)


def _numbered(work: Callable[[_Job, _Item], _Value], job: _Job, item: tuple[int, _Item]) -> tuple[int, _Value]:
    return item[0], work(job, item[1])


def worker_count(n_jobs: int | None) -> int:
    """A negative number counts back from the cores that this process may use: its affinity, cgroup and Slurm job."""
    from joblib import cpu_count, effective_n_jobs
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    if n_jobs != 1 and (client := getattr(backend, "client", None)) is not None:
        return max(2, sum(client.nthreads().values()))
    wanted = n_jobs or configured or 1
    if wanted > 0:
        return int(wanted)
    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
    if type(backend).__module__.startswith("joblib") and granted.isdecimal():
        return max(1, min(int(granted), cpu_count()) + 1 + int(wanted))
    return int(effective_n_jobs(wanted))


def run_each(
    work: Callable[[_Job, _Item], _Value],
    job: _Job,
    items: Iterable[_Item],
    receive: Callable[[_Value], bool],
    n_jobs: int | None,
    *,
    ordered: bool = True,
) -> None:
    """Pass `work(job, item)` to `receive` for each item, in turn or as they finish, until it returns False."""
    if n_jobs == 1 or (workers := worker_count(n_jobs)) == 1:
        all(receive(work(job, item)) for item in items)
        return
    run = _Cancellation()
    try:
        _run_in_parallel(partial(_perform, run, work, job), items, receive, workers, ordered=ordered)
    finally:
        run.requested = True


def _run_in_parallel(
    perform: Callable[[_Item], _Value],
    items: Iterable[_Item],
    receive: Callable[[_Value], bool],
    workers: int,
    *,
    ordered: bool,
) -> None:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    if (client := getattr(backend, "client", None)) is not None:
        run_on_cluster(client, perform, items, receive, ordered=ordered)
    elif getattr(backend, "supports_return_generator", False):
        wanted = True
        tasks = (delayed(perform)(item) for item in takewhile(lambda _: wanted, items))
        return_as = "generator" if ordered else "generator_unordered"
        for value in Parallel(n_jobs=workers, prefer="threads", return_as=return_as, batch_size=1)(tasks):
            # Work that was started before a stop is drained and ignored.
            wanted = wanted and receive(value)
    else:
        # Such a back end, as multiprocessing is, returns all results at once and cannot pickle a closure.
        packed = Packed(perform)
        remaining = iter(items)
        with Parallel(n_jobs=workers, batch_size=1) as parallel:
            while batch := list(islice(remaining, _ITEMS_PER_WORKER * workers)):
                if not all(receive(unpack(each)) for each in parallel(delayed(packed)(pack(item)) for item in batch)):
                    return


def single_threaded_blas() -> Any:
    """Hold BLAS to one thread until this is exited, so that workers neither compete nor change the rounding."""
    return _blas().limit(limits=1)


@cache
def _blas() -> Any:
    # scipy brings a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    # Once a large block has been freed, glibc recycles smaller ones (see mallopt(3)). Otherwise it returns each
    # temporary array to the system, and page faults take a quarter of a small test's time.
    np.empty(30 * 2**20, dtype=np.uint8)
    return ThreadpoolController().select(user_api="blas")


def _perform(run: _Cancellation, work: Callable[[_Job, _Item], _Value], job: _Job, item: _Item) -> _Value:
    token = _RUN.set(run)
    try:
        with single_threaded_blas():
            return work(job, item)
    finally:
        _RUN.reset(token)

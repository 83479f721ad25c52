"""Running pieces of work on threads or on whichever back end joblib is configured with."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, takewhile
from typing import TypeVar

from mscrt_core._engine.blas import single_threaded_blas
from mscrt_core._engine.remote import Packed, pack, run_on_cluster, unpack

_Job = TypeVar("_Job")
_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_ITEMS_PER_WORKER = 2


class Cancellation:
    """Tells the threads of a run that it has ended. A copy sent to another process is never set."""

    def __init__(self) -> None:
        self.requested = False

    def __reduce__(self) -> tuple[type["Cancellation"], tuple[()]]:
        return Cancellation, ()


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
    """Pass `work(job, item)` to `receive` for each item, in turn or as they finish, until it returns False.

    `job` holds the data, and reaches each worker of a cluster once.
    """
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend, workers = get_active_backend()[0], worker_count(n_jobs)
    if workers == 1:
        all(receive(work(job, item)) for item in items)
    elif (client := getattr(backend, "client", None)) is not None:
        run_on_cluster(client, partial(_perform, work, job), items, receive, ordered=ordered)
    elif getattr(backend, "supports_return_generator", False):
        wanted = True
        tasks = (delayed(_perform)(work, job, item) for item in takewhile(lambda _: wanted, items))
        return_as = "generator" if ordered else "generator_unordered"
        for value in Parallel(n_jobs=workers, prefer="threads", return_as=return_as, batch_size=1)(tasks):
            # Work that was started before a stop is drained and ignored.
            wanted = wanted and receive(value)
    else:
        # Such a back end, as multiprocessing is, returns all results at once and cannot pickle a closure.
        packed, remaining = Packed(partial(_perform, work, job)), iter(items)
        with Parallel(n_jobs=workers, batch_size=1) as parallel:
            while batch := list(islice(remaining, _ITEMS_PER_WORKER * workers)):
                if not all(receive(unpack(each)) for each in parallel(delayed(packed)(pack(item)) for item in batch)):
                    return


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

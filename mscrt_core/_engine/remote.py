"""Running work on a Dask cluster, so that every failure ends the run with one message.

Everything travels as bytes. The scheduler then needs none of the user's modules, and one that a worker lacks raises
an error in a task. Inside Dask's own unpickling it would leave the task waiting for ever.
"""

import asyncio
import operator
import pickle
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import islice
from typing import Any

from mscrt_core._contract.errors import InputError

# A cluster may have no worker for so long, while one starts or comes back.
SECONDS_WITHOUT_WORKERS = 20.0
_POLL_SECONDS = 1.0
_TASKS_PER_THREAD = 2
_KEPT = "Finished work is kept only in a resume file (resume=, --resume)."


def pack(value: object) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except (TypeError, pickle.PickleError) as error:
        raise InputError(
            f"The work cannot be sent to another process ({error}). Keep locks and open files out of the family and "
            "the statistic, or use threads."
        ) from error


unpack = pickle.loads


class Packed:
    """A function from a packed item to its packed result. Each process unpacks the function once."""

    def __init__(self, function: Callable[[Any], object]) -> None:
        self._content = pack(function)

    def __getstate__(self) -> dict[str, bytes]:
        return {"_content": self._content}

    @cached_property
    def _function(self) -> Any:
        return unpack(self._content)

    def __call__(self, item: bytes) -> bytes:
        return pack(self._function(unpack(item)))

    def attempt(self, item: bytes) -> bytes:
        """Packed (error, result). The work's own error comes back as a value, so what is raised is the cluster's."""
        function = self._function
        argument = unpack(item)
        try:
            return pack((None, function(argument)))
        except Exception as error:
            if not isinstance(error, InputError):
                error.add_note(f"On a Dask worker:\n{traceback.format_exc()}")
            try:
                unpack(packed := pack((error, None)))
            except Exception:
                return pack((RuntimeError(f"On a Dask worker:\n{''.join(traceback.format_exception(error))}"), None))
            return packed


def run_on_cluster(
    client: Any, function: Callable[[Any], Any], items: Iterable[Any], receive: Callable[[Any], bool], *, ordered: bool
) -> None:
    # Scattered data die with their worker. The result of a task is computed again from the scheduler's copy.
    content = pickle.dumps(Packed(function).attempt)
    with _blaming_the_cluster():
        shipped = client.submit(pickle.loads, content, pure=False)
    remaining = iter(items)
    running = list[Any]()
    try:
        while True:
            with _blaming_the_cluster():
                room = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values())) - len(running)
            batch = list(map(pack, islice(remaining, max(room, 0))))
            with _blaming_the_cluster():
                running += [client.submit(operator.call, shipped, item, pure=False) for item in batch]
                if not running:
                    return
                done = _done(client, running[:1] if ordered else running)
            # Those that succeeded come first, so that they are recorded before another's failure ends the run.
            errors = []
            for future in sorted(done, key=lambda each: each.status != "finished"):
                running.remove(future)
                with _blaming_the_cluster():
                    packed = future.result()
                error, result = unpack(packed)
                if error is not None:
                    errors.append(error)
                elif not receive(result):
                    return
            if errors:
                raise errors[0]
    finally:
        with suppress(Exception):
            for future in (*running, shipped):
                future.release()


@contextmanager
def _blaming_the_cluster() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise InputError(
            f"A task ended every Dask worker that ran it, as when one runs out of memory. See their logs. {_KEPT}"
        ) from error
    except (ImportError, AttributeError, pickle.UnpicklingError) as error:
        raise InputError(
            f"A Dask worker could not load the work ({error}). Install the same mscrt, plugins and modules of your own "
            f"on every worker. {_KEPT}"
        ) from error
    except (CancelledError, asyncio.CancelledError, OSError) as error:
        raise InputError(f"The connection to the Dask scheduler was lost ({error}). {_KEPT}") from error


def _done(client: Any, futures: list[Any]) -> list[Any]:
    from distributed import wait

    alive = time.monotonic()
    while not (done := [future for future in futures if future.done()]):
        try:
            wait(futures, _POLL_SECONDS, return_when="FIRST_COMPLETED")
        except TimeoutError:
            if client.status != "running":
                raise OSError(f"the client is {client.status}") from None
            alive = time.monotonic() if client.nthreads() else alive
        if time.monotonic() - alive > SECONDS_WITHOUT_WORKERS:
            raise InputError(
                f"The Dask cluster has had no workers for {SECONDS_WITHOUT_WORKERS:g} seconds. Start some, as with "
                f"`dask worker ADDRESS`, or see their logs if they have died. {_KEPT}"
            )
    return done

"""Spreading jobs over the local cores or a Dask cluster."""

import contextlib
import itertools
import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from typing import TYPE_CHECKING, TypeVar

from cosim.support.interrupts import deferred_interrupt
from cosim.support.isolation import stop_children
from pycontrol import InputError

if TYPE_CHECKING:
    import distributed

_J = TypeVar("_J")
_R = TypeVar("_R")

_CLUSTER_QUEUE = 1000  # jobs that wait at the scheduler


def run_jobs(
    function: Callable[[_J], _R],
    jobs: Mapping[str, _J],
    keep: Callable[[str, _R], None],
    *,
    workers: int | None,
    scheduler: "str | distributed.Client | None",
) -> None:
    """Call `keep(key, function(job))` for each job, as soon as it is finished."""
    if not jobs:
        return
    waiting = iter(jobs.items())
    running: dict[futures.Future[_R], str] = {}
    with _cluster(scheduler) if scheduler else _local(workers) as (executor, capacity):
        while True:
            for key, job in itertools.islice(waiting, capacity - len(running)):
                running[executor.submit(function, job)] = key
            if not running:
                return
            # Without a timeout, Windows would not deliver Ctrl-C.
            done, _ = futures.wait(running, 0.5, futures.FIRST_COMPLETED)
            with deferred_interrupt():
                for future in done:
                    keep(running.pop(future), future.result())


@contextlib.contextmanager
def _local(workers: int | None) -> Iterator[tuple[futures.Executor, int]]:
    """Yield a thread pool and its size. Each thread only waits for its own child process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count, prefix = int(workers or cores or 1), f"sweep-{uuid.uuid4().hex}"
    executor = futures.ThreadPoolExecutor(count, prefix)
    try:
        yield executor, count
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
        stop_children(prefix)


@contextlib.contextmanager
def _cluster(scheduler: "str | distributed.Client") -> Iterator[tuple[futures.Executor, int]]:
    """Yield an executor on a Dask cluster, and the number of jobs to keep submitted."""
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask. Install it with: pip install distributed") from None
    with contextlib.ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):  # the user's own stays open
            client = scheduler
        else:
            try:
                client = distributed.Client(scheduler, timeout=10, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
            stack.enter_context(client)
        try:
            yield client.get_executor(pure=False), _CLUSTER_QUEUE
        except (futures.CancelledError, distributed.KilledWorker, ImportError) as error:
            raise ConnectionError(
                f"the cluster lost a job ({type(error).__name__}: {error}). Check that it is up "
                "and that its workers have microgrid-cosim, and start the sweep again to resume."
            ) from None

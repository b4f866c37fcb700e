"""The Dask backend: a local cluster, a running scheduler, Slurm jobs, or the user's client."""

import asyncio
import logging
import pickle
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from hpcsel.backends.base import LOOPBACK, Backend, T, Task, default_workers, guarded, require
from hpcsel.errors import RunError, StudyError

distributed = require("distributed", "dask")
config = require("dask.config", "dask")

# For clusters of our own. This monitoring costs each idle worker some 2% of a core.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}

# A function that makes a client, and leaves on the stack whatever must be closed afterwards.
Opener = Callable[[ExitStack], Any]


class Dask(Backend):
    """The workers of a Dask cluster, which is opened when the first task is prepared."""

    dispatch_seconds = 0.01

    def __init__(self, opener: Opener, most: int | None, foreign: bool = False) -> None:
        """`most` limits the workers used. A `foreign` cluster is one that we did not start."""
        self._foreign, self._call = foreign, _call if foreign else guarded
        self._opener, self.most, self._opened = opener, most, ExitStack()
        self._client: Any = None
        self._executor: Any = None
        self._futures: weakref.WeakSet[Future[Any]] = weakref.WeakSet()
        self._broadcasting: threading.Thread | None = None
        self._threads, self._counted = 0, -float("inf")

    @property
    def workers(self) -> int:
        if time.monotonic() - self._counted > 1:
            threads = sum(self._client.nthreads().values())
            if not threads and (self._threads or self._counted < 0):
                logging.getLogger("hpcsel").warning("Waiting for Dask workers.")
            self._threads, self._counted = threads, time.monotonic()
        each = self.cpus if self._foreign else 1  # a foreign cluster has a thread for each core
        return max(1, min(self._threads // each, self.most or self._threads))

    def prepare(self, task: Task) -> None:
        pickle.dumps(task)  # fails here with its own message
        if self._client is None:
            self._client = self._opener(self._opened)
            self._executor = self._client.get_executor(pure=False)
        # A worker may be leaving. A fault that matters comes back with a real task.
        self._client.run(self._call, task, on_error="ignore")

    def submit(self, task: Task) -> Future[Any]:
        self._futures.add(future := self._executor.submit(self._call, task))
        return future

    def broadcast(self, call: Callable[[], None]) -> None:
        def everywhere(earlier: threading.Thread | None) -> None:
            if earlier:
                earlier.join(1)
            with suppress(Exception):  # a lost scheduler is told of elsewhere
                self._client.run(call, on_error="ignore")

        if self._client is not None:
            # A worker whose function holds the GIL must not keep the result back.
            self._broadcasting = threading.Thread(
                target=everywhere, args=[self._broadcasting], daemon=True
            )
            self._broadcasting.start()

    def lead(self, work: Callable[[], T]) -> T:
        try:
            return super().lead(work)
        except distributed.KilledWorker as error:
            raise RunError(
                "several Dask workers died on one task, as after a crash in the model or a lack "
                "of memory. Run on one local worker to see the cause."
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise RunError(
                "lost the Dask scheduler. Start it again; with --out, the same command resumes."
            ) from error

    def close(self) -> None:
        if self._broadcasting:
            self._broadcasting.join(5)
        for future in list(self._futures) if self._foreign else ():
            future.cancel()
        self._opened.close()


def _call(task: Task) -> Any:
    # Dask names a task after its function, and would print all of a Task to do so.
    return task()


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again. They need nothing from it."""
    main = sys.modules["__main__"]
    kept, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = kept


def _local_client(backend: Dask, stack: ExitStack) -> Any:
    workers = backend.most or default_workers(backend.cpus)
    # Threads can wait for programs, and cost less to start and to talk to than processes.
    processes = min(workers, default_workers(1)) if backend.waits else workers
    stack.enter_context(_script_hidden())
    stack.enter_context(config.set(QUIET))
    cluster = distributed.LocalCluster(
        n_workers=processes,
        threads_per_worker=-(-workers // processes),
        memory_limit=0,
        host=LOOPBACK,
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0", "allowed_failures": 6},
        silence_logs=logging.CRITICAL,
    )
    stack.enter_context(cluster)
    stack.callback(_end_workers, cluster)
    return stack.enter_context(distributed.Client(cluster, set_as_default=False))


def _end_workers(cluster: Any) -> None:
    """End the workers at once. Dask would wait some seconds for each one's running task."""

    async def end() -> None:
        closing = [nanny.close(timeout=0.1) for nanny in cluster.workers.values()]
        await asyncio.gather(*closing, return_exceptions=True)

    cluster.sync(end)


def _remote_client(scheduler: str, stack: ExitStack) -> Any:
    is_file = ":" not in scheduler or Path(scheduler).is_file()
    if is_file and not Path(scheduler).is_file():
        raise StudyError(
            f"--scheduler: there is no file {scheduler}. Give a scheduler file, or an address "
            "such as tcp://127.0.0.1:8786."
        )
    place = {"scheduler_file" if is_file else "address": scheduler}
    try:
        return stack.enter_context(distributed.Client(**place, set_as_default=False))
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise StudyError(
            f"--scheduler: cannot connect to {scheduler} ({error}). Check that it is running."
        ) from None


def connect(
    workers: int | None,
    client: Any = None,
    scheduler: str | None = None,
    jobqueue: str | None = None,
) -> Dask:
    if client is not None:
        return Dask(lambda stack: client, workers, foreign=True)
    if scheduler is not None:
        return Dask(partial(_remote_client, scheduler), workers, foreign=True)
    if jobqueue is not None:
        from hpcsel.backends.slurm.jobqueue import slurm_client

        return Dask(partial(slurm_client, jobqueue), workers)
    local: Dask = Dask(lambda stack: _local_client(local, stack), workers)
    return local

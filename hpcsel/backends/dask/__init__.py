"""The Dask backend: a local cluster, a running scheduler, Slurm jobs, or the user's client."""

import asyncio
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from hpcsel.backends.base import LOOPBACK, default_workers
from hpcsel.backends.dask.cluster import Dask
from hpcsel.backends.dask.library import QUIET, config, distributed
from hpcsel.errors import StudyError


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
    # Threads can wait for simulators, and cost less to start and to talk to than processes.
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
        # Not `close`: in older Dasks, one that runs out of time makes the next wait for ever.
        nannies = list(cluster.workers.values())
        for nanny in nannies:
            nanny.close_gracefully()  # or it would start another worker
        await asyncio.gather(*(own.kill(timeout=0.1) for own in nannies), return_exceptions=True)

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
        from hpcsel.backends.slurm.jobqueue import WorkerJobs

        jobs = WorkerJobs(jobqueue)
        return Dask(jobs.open, workers, upkeep=jobs.keep_up)
    local: Dask = Dask(lambda stack: _local_client(local, stack), workers)
    return local

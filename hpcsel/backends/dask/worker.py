"""Our part in a Dask worker's process, which may serve several drivers and outlive them."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from hpcsel.backends.base import Task
from hpcsel.backends.dask.library import distributed
from hpcsel.backends.worker import Terms, Worker

_POLL_SECONDS = 5.0

# Given a task and the way to run it, it returns the task's value.
Wrapper = Callable[[Task, Callable[[Task], Any]], Any]

_lock = threading.Lock()
_held: dict[str, tuple[Worker, threading.Event]] = {}  # by driver


def call(driver: str, terms: Terms, pickled: bytes, dask_worker: Any = None) -> Any:
    """Run a task. `driver` is the key of a future that the driver holds as long as it lives."""
    with _lock:
        if driver not in _held:
            _held[driver] = Worker(), threading.Event()
            place = dask_worker or distributed.get_worker()
            threading.Thread(target=_outlive, args=(driver, place), daemon=True).start()
        worker, _ = _held[driver]
    task, wrapper = worker.load(terms, pickled)
    run = partial(worker.call, terms)
    return wrapper(task, run) if wrapper else run(task)


async def warm_up(each_thread: bool, *arguments: Any, dask_worker: Any) -> None:
    """`call` an empty task beside the worker's event loop, which must go on answering."""
    is_idle = not dask_worker.state.executing_count
    threads = dask_worker.executor if is_idle else None  # they keep what it loads
    together = threading.Barrier(dask_worker.state.nthreads if each_thread and is_idle else 1)

    def join() -> None:
        with contextlib.suppress(threading.BrokenBarrierError):
            together.wait(10)
        call(*arguments, dask_worker=dask_worker)  # type: ignore[misc]

    start = partial(dask_worker.loop.run_in_executor, threads, join)
    await asyncio.gather(*(start() for _ in range(together.parties)))


def release(driver: str) -> None:
    """Hear that a driver has finished."""
    if held := _held.get(driver):
        held[1].set()


def close_all() -> None:
    """End what all drivers' tasks started, and wait for that, before this process is ended."""
    for worker, _ in list(_held.values()):
        worker.close()


def _outlive(driver: str, place: Any) -> None:
    """End what a driver's tasks started, once it has finished, died or been cut off."""
    worker, released = _held[driver]
    while not (released.wait(_POLL_SECONDS) or _is_gone(driver, place)):
        pass
    with _lock:
        del _held[driver]
    worker.close()


def _is_gone(driver: str, place: Any) -> bool:
    if place.status.name in ("closing", "closed", "failed"):
        return True
    with contextlib.suppress(Exception):  # if the scheduler is lost, the worker soon closes
        ask = place.scheduler.get_task_status
        states = distributed.utils.sync(place.loop, ask, keys=[driver], callback_timeout=10)
        return states[driver] in (None, "forgotten")
    return False

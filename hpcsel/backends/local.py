"""This machine: threads for compiled tasks, and processes for the user's Python."""

import os
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from hpcsel.backends.base import Backend, run_on_each, usable_cpus
from hpcsel.signals import ignore_interruptions, interruptions_deferred
from hpcsel.tasks import Task


class Local(Backend):
    def __init__(self, workers: int, inline: bool) -> None:
        """`inline` runs the user's Python in the caller's own thread, where a debugger works."""
        self._workers, self._inline = workers, inline
        self._threads = ThreadPoolExecutor(workers)
        self._processes: Any = None

    @property
    def workers(self) -> int:
        return self._workers

    def prepare(self, task: Task) -> None:
        if self._inline or not task.holds_gil:
            return
        if self._processes is None:
            # Unlike multiprocessing's pools, loky does not run the user's script again.
            from loky import ProcessPoolExecutor

            with interruptions_deferred():  # for loky's resource tracker, which starts here
                self._processes = ProcessPoolExecutor(
                    self._workers,
                    initializer=_serve,
                    initargs=(os.getpid(),),
                    env=_single_threaded(),
                )
        run_on_each(self._processes, self._workers, task)

    def submit(self, task: Task) -> Future[Any]:
        if task.holds_gil and not self._inline:
            return self._processes.submit(task)
        if task.compiled:
            return self._threads.submit(task)
        future: Future[Any] = Future()
        future.set_result(task())
        return future

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        if self._processes is not None:
            self._processes.shutdown(kill_workers=True)


def _single_threaded() -> dict[str, str]:
    """Settings that keep each worker's libraries from starting a thread for every core."""
    names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"
    return {name: os.environ.get(name, "1") for name in names}


def _serve(driver: int) -> None:
    """Leave signals to the driver, and end with it even if it is killed."""
    ignore_interruptions()

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def connect(workers: int | None) -> Local:
    workers = workers or usable_cpus()
    return Local(workers, inline=workers == 1)

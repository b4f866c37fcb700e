"""This machine: threads for compiled tasks, and processes for the user's Python."""

import os
import signal
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import cloudpickle

from hpcsel.backends.base import Backend, run_on_each, usable_cpus
from hpcsel.tasks import Task


class Local(Backend):
    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._threads = ThreadPoolExecutor(workers)
        self._processes: Any = None

    @property
    def workers(self) -> int:
        return self._workers

    def prepare(self, task: Task) -> None:
        if task.compiled or self._workers == 1:
            return
        cloudpickle.dumps(task)  # fails here with its own message, rather than in loky's thread
        if self._processes is None:
            # Unlike multiprocessing's pools, loky does not run the user's script again.
            from loky import ProcessPoolExecutor

            self._processes = ProcessPoolExecutor(
                self._workers, initializer=serve, initargs=(os.getpid(),), env=single_threaded()
            )
        run_on_each(self._processes, self._workers, task)

    def submit(self, task: Task) -> Future[Any]:
        if task.compiled:
            return self._threads.submit(task)
        if self._workers > 1:
            return self._processes.submit(task)
        # In the caller's own thread, where a debugger and Ctrl-C reach the user's function.
        future: Future[Any] = Future()
        future.set_result(task())
        return future

    def close(self, failed: bool) -> None:
        self._threads.shutdown(cancel_futures=True)
        if self._processes is not None:
            self._processes.shutdown(kill_workers=True)


def single_threaded() -> dict[str, str]:
    """Settings that keep each worker's libraries from starting a thread for every core."""
    names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"
    return {name: os.environ.get(name, "1") for name in names}


def serve(driver: int) -> None:
    """Leave Ctrl-C to the driver, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, lambda *_: None)

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def connect(workers: int | None) -> Local:
    return Local(workers or usable_cpus())

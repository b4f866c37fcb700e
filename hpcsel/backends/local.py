"""The local backend: a thread for each worker, which hands the user's Python to a process."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from typing import Any

from hpcsel.backends.base import Backend, Task, default_workers
from hpcsel.system.interpreter import Interpreter
from hpcsel.system.reaper import Reaper, guard_this_process


class Local(Backend):
    """Workers on this machine."""

    threaded = True

    def __init__(self, workers: int | None, may_inline: bool = True) -> None:
        """A lone worker runs the user's Python in the caller's thread, where a debugger works."""
        self._workers, self._may_inline, self._reaper = workers, may_inline, Reaper()
        self._interpreters: dict[int, Interpreter] = {}  # by thread
        self._closed = False

    @cached_property
    def workers(self) -> int:
        return self._workers or default_workers(self.cpus)

    @property
    def inline(self) -> bool:  # type: ignore[override]
        return self._may_inline and self.workers == 1

    @cached_property
    def _threads(self) -> ThreadPoolExecutor:
        _allow_open_files(256 + 10 * self.workers)
        return ThreadPoolExecutor(self.workers)

    def alone(self) -> "Local":
        """A backend that only runs tasks in the caller's thread, and so needs no closing."""
        lone = Local(1)
        lone.dedicated = self.dedicated
        return lone

    def _call(self, task: Task) -> Any:
        if not task.holds_gil:
            return task()
        own = Interpreter(self._reaper, self.cpus)
        own = self._interpreters.setdefault(threading.get_ident(), own)
        return own.call(task, lambda: task.cancelled or self._closed)

    def prepare(self, task: Task) -> None:
        if self.inline and self.dedicated and task.calls_simulator:
            guard_this_process()
        if task.compiled or (self.inline and task.holds_gil):
            return
        together = threading.Barrier(self.workers)

        def join() -> None:
            # A thread may still be ending a task that was cancelled.
            with contextlib.suppress(threading.BrokenBarrierError):
                together.wait(10)
            self._call(task)

        try:
            for future in [self._threads.submit(join) for _ in range(self.workers)]:
                future.result()
        except BaseException:
            task.cancel()
            together.abort()
            raise

    def submit(self, task: Task) -> Future[Any]:
        if not (self.inline and task.holds_gil):
            return self._threads.submit(self._call, task)
        future: Future[Any] = Future()
        future.set_result(task())
        return future

    def broadcast(self, call: Callable[[], None]) -> None:
        call()  # the processes that it hands tasks to end with the backend

    def close(self) -> None:
        self._closed = True
        try:
            if "_threads" in vars(self):
                self._threads.shutdown(cancel_futures=True)
        finally:
            self._reaper.dismiss()
        for interpreter in self._interpreters.values():
            interpreter.close()


def _allow_open_files(count: int) -> None:
    """Raise the limit on open files. The usual 1,024 serves only some hundred workers."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(count, hard) if hard > 0 else count, hard)
            )


def connect(workers: int | None) -> Local:
    return Local(workers)

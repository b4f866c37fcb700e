"""The local backend: a thread for each worker, which hands the user's Python to a process."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cached_property
from typing import Any

from hpcsel.backends import spanning
from hpcsel.backends.base import Backend, Task, default_workers
from hpcsel.backends.helpers import Helpers, call_with
from hpcsel.system.hosts import Host, HostSet, assigned
from hpcsel.system.reaper import guard_this_process
from hpcsel.system.requirements import Requirements


class Local(Backend):
    """Workers on this machine. Each may have other hosts for its runs."""

    def __init__(
        self, workers: int | None, may_inline: bool = True, hosts: Sequence[Host] = ()
    ) -> None:
        """A lone worker runs the user's Python in the caller's thread, where a debugger works."""
        self._workers, self._may_inline, self._hosts = workers, may_inline, hosts
        self._helpers = Helpers()

    @cached_property
    def _host_sets(self) -> list[HostSet]:
        sets = spanning.host_sets(self._hosts, self.span)
        return [HostSet(own, self.shared, Requirements(self.files)) for own in sets]

    @property
    def spans_hosts(self) -> bool:
        return bool(self._host_sets)

    @cached_property
    def workers(self) -> int:
        if sets := len(self._host_sets):
            return min(self._workers or sets, sets)
        return self._workers or default_workers(self.cpus * max(1, self.span))

    @property
    def inline(self) -> bool:  # type: ignore[override]
        return self._may_inline and self.workers == 1

    @cached_property
    def _threads(self) -> ThreadPoolExecutor:
        _allow_open_files(256 + 10 * self.workers * (1 + 2 * self.span))
        sets = iter(self._host_sets) if self._host_sets else itertools.repeat(None)
        return ThreadPoolExecutor(self.workers, initializer=lambda: assigned.set(next(sets)))

    def alone(self) -> "Local":
        """A backend that only runs tasks in the caller's thread, and so needs no closing."""
        lone = Local(1)
        lone.dedicated, lone.cpus, lone._host_sets = self.dedicated, self.cpus, self._host_sets[:1]
        return lone

    def _call(self, task: Task) -> Any:
        return self._helpers.call(task, self.cpus) if task.holds_gil else task()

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
        future.set_result(copy_context().run(call_with, next(iter(self._host_sets), None), task))
        return future

    def broadcast(self, call: Callable[[], None]) -> None:
        call()  # the processes that it hands tasks to end with the backend

    def close(self) -> None:
        self._helpers.cancel()
        try:
            if "_threads" in vars(self):
                self._threads.shutdown(cancel_futures=True)
        finally:
            self._helpers.close()


def _allow_open_files(count: int) -> None:
    """Raise the limit on open files. The usual 1,024 serves only some hundred workers."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(count, hard) if hard > 0 else count, hard)
            )


def connect(workers: int | None, hosts: str | None = None) -> Local:
    return Local(workers, hosts=() if hosts is None else spanning.named_hosts(hosts))

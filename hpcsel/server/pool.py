"""Sharing workers among studies: the next task is that of the study that has had least time."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from functools import partial
from typing import Any

from hpcsel.backends.base import Backend, Task, copy_outcome


class Pool:
    """Cores that several studies member, and the choice of whose task starts next."""

    def __init__(self, cores: Callable[[], int]) -> None:
        self.cores, self.members = cores, list[PooledBackend]()
        self.lock = threading.RLock()
        self._busy, self._clock = 0, 0.0

    def dispatch(self) -> None:
        """Start the tasks that can start. Call it whenever a task or a core may have come free."""
        while start := self._next():
            start()

    def _next(self) -> Callable[[], None] | None:
        """Reserve cores for the next task, and return the call that starts it."""
        with self.lock:
            ready = [own for own in self.members if own.is_ready()]
            for own in ready:
                own.served = max(own.served, self._clock)  # time spent idle earns no credit
            member = min(
                ready, key=lambda own: own.served + own.running * own.last_cost, default=None
            )
            cores = self.cores()
            if member is None or not cores or self._busy + min(member.cpus, cores) > cores:
                return None
            self._busy += member.cpus
            self._clock = min(own.served for own in ready)
            member.running += 1
            return partial(member.start, *member.queue.popleft())

    def release(self, member: "PooledBackend", seconds: float) -> None:
        with self.lock:
            self._busy -= member.cpus
            member.running -= 1
            member.last_cost = seconds * member.cpus
            member.served += member.last_cost
        self.dispatch()


class PooledBackend(Backend):
    """One study's own backend, whose tasks wait for their turn in a pool."""

    def __init__(self, pool: Pool, backend: Backend, is_paused: Callable[[], bool]) -> None:
        self._pool, self._backend, self.is_paused = pool, backend, is_paused
        self.dispatch_seconds = backend.dispatch_seconds
        self.queue: deque[tuple[Task, Future[Any]]] = deque()
        # Core-seconds so far, tasks under way, and the core-seconds of its last task.
        self.served, self.running, self.last_cost = 0.0, 0, 0.01
        with pool.lock:
            pool.members.append(self)

    @property
    def workers(self) -> int:
        """The study's fair share, so that it does not run ahead on workers that others need."""
        active = sum(not own.is_paused() for own in list(self._pool.members))
        return max(1, -(-(self._pool.cores() // self.cpus) // max(1, active)))

    def is_ready(self) -> bool:
        return bool(self.queue) and (self.queue[0][0].heeds_pause or not self.is_paused())

    def prepare(self, task: Task) -> None:
        self._backend.cpus = self.cpus  # its workers start only as it is given them

    def submit(self, task: Task) -> Future[Any]:
        self.queue.append((task, future := Future[Any]()))
        self._pool.dispatch()
        return future

    def wake(self) -> None:
        """Start the tasks that waited while the study was paused."""
        self._pool.dispatch()

    def start(self, task: Task, future: Future[Any]) -> None:
        began = time.monotonic()

        def finish(inner: Future[Any]) -> None:
            with contextlib.suppress(InvalidStateError):  # it was cancelled
                copy_outcome(inner, future)
            self._pool.release(self, time.monotonic() - began)

        try:
            inner = self._backend.submit(task)
        except Exception as error:  # as when the backend has just closed
            inner = Future()
            inner.set_exception(error)
        inner.add_done_callback(finish)

    def broadcast(self, call: Callable[[], None]) -> None:
        self._backend.broadcast(call)

    def close(self) -> None:
        with self._pool.lock:
            self._pool.members.remove(self)
        self._backend.close()

"""Sharing workers among studies: the next task is that of the study that has had least time."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, InvalidStateError
from typing import Any

from hpcsel.backends.base import Backend, Task


class Pool:
    def __init__(self, cores: Callable[[], int]) -> None:
        self.cores, self.shares = cores, list[PooledBackend]()
        self.lock = threading.RLock()
        self._busy, self._clock = 0, 0.0

    def dispatch(self) -> None:
        """Call it whenever a task or a core may have come free."""
        while started := self._next():
            started[0].start(*started[1:])

    def _next(self) -> "tuple[PooledBackend, Task, Future[Any]] | None":
        with self.lock:
            ready = [own for own in self.shares if own.is_ready()]
            for own in ready:
                own.served = max(own.served, self._clock)  # time spent idle earns no credit
            share = min(ready, key=lambda own: own.served + own.running * own.pace, default=None)
            cores = self.cores()
            if share is None or not cores or self._busy + min(share.cpus, cores) > cores:
                return None
            self._busy, self._clock = self._busy + share.cpus, min(own.served for own in ready)
            share.running += 1
            return share, *share.queue.popleft()

    def release(self, share: "PooledBackend", seconds: float) -> None:
        with self.lock:
            self._busy, share.running = self._busy - share.cpus, share.running - 1
            share.pace = seconds * share.cpus
            share.served += share.pace
        self.dispatch()


class PooledBackend(Backend):
    """One study's own backend, whose tasks wait for their turn in a pool."""

    def __init__(self, pool: Pool, backend: Backend, is_held: Callable[[], bool]) -> None:
        self._pool, self._backend, self.is_held = pool, backend, is_held
        self.threaded, self.dispatch_seconds = backend.threaded, backend.dispatch_seconds
        self.queue: deque[tuple[Task, Future[Any]]] = deque()
        self.served, self.running, self.pace = 0.0, 0, 0.01
        with pool.lock:
            pool.shares.append(self)

    @property
    def workers(self) -> int:
        """Its fair part, so that it does not run ahead on workers that others need."""
        active = sum(not own.is_held() for own in list(self._pool.shares))
        return max(1, -(-(self._pool.cores() // self.cpus) // max(1, active)))

    def is_ready(self) -> bool:
        return bool(self.queue) and (self.queue[0][0].heeds_pause or not self.is_held())

    def prepare(self, task: Task) -> None:
        self._backend.cpus = self.cpus  # its workers start only as it is given them

    def submit(self, task: Task) -> Future[Any]:
        self.queue.append((task, future := Future[Any]()))
        self._pool.dispatch()
        return future

    def wake(self) -> None:
        """Hear that it may no longer be held."""
        self._pool.dispatch()

    def start(self, task: Task, future: Future[Any]) -> None:
        began = time.monotonic()

        def land(inner: Future[Any]) -> None:
            with contextlib.suppress(InvalidStateError):  # it was cancelled
                if error := CancelledError() if inner.cancelled() else inner.exception():
                    future.set_exception(error)
                else:
                    future.set_result(inner.result())
            self._pool.release(self, time.monotonic() - began)

        try:
            inner = self._backend.submit(task)
        except Exception as error:  # as when the backend has just closed
            (inner := Future[Any]()).set_exception(error)
        inner.add_done_callback(land)

    def broadcast(self, call: Callable[[], None]) -> None:
        self._backend.broadcast(call)

    def close(self) -> None:
        with self._pool.lock:
            self._pool.shares.remove(self)
        self._backend.close()

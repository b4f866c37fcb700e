"""Reaching each MPI rank, which an executor cannot address, also while it is in a task."""

import os
import pickle
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import Any

from hpcsel.tasks import Task

_current: list[Task] = []


def run_on_each(executor: Executor, processes: int, task: Callable[[], Any]) -> None:
    """Executors cannot address a process, so offer the task until all have had it."""
    pickle.dumps(task)  # fails here with its own message, rather than in the executor's thread
    seen: set[tuple[str, int]] = set()
    deadline = time.monotonic() + 30
    while len(seen) < processes and time.monotonic() < deadline:
        futures = [executor.submit(_sign, task) for _ in range(processes)]
        seen.update(future.result() for future in futures)


def _sign(task: Callable[[], Any]) -> tuple[str, int]:
    task()
    time.sleep(0.01)  # leaves the other copies to other processes
    return socket.gethostname(), os.getpid()


def interruptibly(task: Task) -> Any:
    """Call a task in a rank's main thread, so that a recall can end the user's function."""
    try:
        _current[:] = [task] * task.calls_simulator
        return task()
    finally:
        _current.clear()


def _give_up(*_: Any) -> None:
    if _current and _current[0].cancelled:
        _current.clear()
        raise CancelledError


class Tannoy:
    """Rank 0 announces calls, and a thread on each other rank makes them."""

    def __init__(self, world: Any) -> None:
        from mpi4py import MPI

        self._world = world.Dup()
        # Without threads in MPI, the calls wait until the tasks are over.
        self._at_once = self._world.allreduce(MPI.Query_thread(), MPI.MIN) == MPI.THREAD_MULTIPLE
        self._held: list[Callable[[], None] | None] = []

    def announce(self, call: Callable[[], None] | None) -> None:
        self._held.append(call)
        while self._held and (self._at_once or call is None):
            first = self._held.pop(0)
            for rank in range(1, self._world.size):
                self._world.send(first, rank)

    def _listen(self) -> None:
        while True:
            while not self._world.iprobe(0):  # a blocking receive would spin
                time.sleep(0.05)
            if (call := self._world.recv(source=0)) is None:
                return
            call()
            if self._at_once and any(task.cancelled for task in tuple(_current)):
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR2)

    @contextmanager
    def open(self) -> Iterator[None]:
        """After an exception the world is to be aborted."""
        if self._world.rank == 0:
            yield
            self.announce(None)
        elif self._at_once and hasattr(signal, "pthread_kill"):
            kept = signal.signal(signal.SIGUSR2, _give_up)
            (listener := threading.Thread(target=self._listen, daemon=True)).start()
            yield
            listener.join()
            signal.signal(signal.SIGUSR2, kept)
        else:
            yield
            self._listen()
        self._world.Free()

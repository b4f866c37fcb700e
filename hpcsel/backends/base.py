"""The interface that every backend has."""

import importlib
import os
import pickle
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor, Future
from types import ModuleType
from typing import Any, TypeVar

from hpcsel.errors import StudyError
from hpcsel.tasks import Task

T = TypeVar("T")


class Backend(ABC):
    # Roughly what the driver spends on one task. It sets how long tasks should be.
    dispatch_seconds = 0.001

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many tasks can run at once, now."""

    @abstractmethod
    def prepare(self, task: Task) -> None:
        """Start the workers and run an empty task on each, to load the code for its kind."""

    @abstractmethod
    def submit(self, task: Task) -> Future[Any]:
        """Call the task somewhere."""

    @abstractmethod
    def close(self) -> None:
        """End what this backend started, without waiting for its tasks."""

    def lead(self, work: Callable[[], T]) -> T:
        """Do the driver's work, and close."""
        try:
            return work()
        finally:
            self.close()


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise StudyError(f'{error}. Install it with: pip install "hpcsel[{extra}]"') from None


def usable_cpus() -> int:
    """Under a batch system, far fewer than the node has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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

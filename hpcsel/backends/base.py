"""The interface that every backend has."""

import importlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from types import ModuleType
from typing import Any, TypeVar

from hpcsel.errors import StudyError
from hpcsel.processes.warden import guard_this_process
from hpcsel.tasks import Task

T = TypeVar("T")


class Backend(ABC):
    # Roughly what the driver spends on one task. It sets how long tasks should be.
    dispatch_seconds = 0.001
    # Whether tasks run in the driver's own thread, and else whether they share its process.
    inline = False
    threaded = False
    # Whether the driver's process ends with the study, as a command's does.
    dedicated = False
    # The driver sets these before anything starts: the cores that a task may use, and whether
    # tasks only wait for programs.
    cpus = 1
    waits = False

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
    def broadcast(self, call: Callable[[], None]) -> None:
        """Make a brief call in every worker's process, busy or not. Some may have left."""

    @abstractmethod
    def close(self) -> None:
        """End what this backend started, without waiting for its tasks."""

    def lead(self, work: Callable[[], T]) -> T:
        """Do the driver's work, and close."""
        try:
            return work()
        finally:
            self.close()


def guarded(task: Task) -> Any:
    """Call a task in a worker that is ours alone, so that its programs end when it does."""
    if task.calls_simulator:
        guard_this_process()
    return task()


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise StudyError(f'{error}. Install it with: pip install "hpcsel[{extra}]"') from None


def default_workers(cpus: int) -> int:
    """Under a batch system, this process may use far fewer cores than the node has."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (usable or 1) // cpus)

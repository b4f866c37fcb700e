"""The interface that every backend has, and the tasks that it carries."""

import importlib
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

from hpcsel.errors import StudyError
from hpcsel.system.cores import usable_cores
from hpcsel.system.reaper import guard_this_process


@dataclass(frozen=True)
class Timed:
    """A task's value and duration. Dask would walk through a tuple to size and to send it."""

    value: Any
    seconds: float


class Task(ABC):
    """A pure function of its own fields, so that it may run anywhere, and more than once."""

    # Such a task runs none of the user's code, and can be halted in a thread.
    compiled = False
    cancelled = False
    # Such a task may be slow or have processes, so its driver cancels it by name, wherever it is.
    recallable = False
    name = ""
    # Unless it heeds a pause itself, it is not started while its study is paused.
    heeds_pause = False

    @property
    def holds_gil(self) -> bool:
        """Whether such tasks would keep each other waiting in threads."""
        return not self.compiled

    @property
    def calls_simulator(self) -> bool:
        """Whether the user's function, which may start programs, runs in the worker itself."""
        return self.recallable and self.holds_gil

    @abstractmethod
    def run(self) -> Any: ...

    def units_in(self, value: Any) -> int | None:
        """How much work a value holds, for a task that may do less than it was given."""
        return None

    def cancel(self) -> None:
        """Ask a task that runs in this process to give up. It is called from another thread."""
        self.cancelled = True

    def __call__(self) -> Timed:
        began = time.perf_counter()
        if not self.name:
            return Timed(self.run(), time.perf_counter() - began)
        _running[self.name] = self
        try:
            if any(self.name in names for names in tuple(_recalled)):
                raise CancelledError
            return Timed(self.run(), time.perf_counter() - began)
        finally:
            _running.pop(self.name, None)


_running: dict[str, Task] = {}
_recalled: deque[frozenset[str]] = deque(maxlen=16)  # a recall may arrive before its task


def recall(names: frozenset[str]) -> None:
    """Cancel the named tasks, if they run in this process now or come to it soon."""
    _recalled.append(names)
    for name in names:
        if task := _running.get(name):
            task.cancel()


T = TypeVar("T")
# Left alone, Dask listens on every interface.
LOOPBACK = "127.0.0.1"


class Backend(ABC):
    """Workers that run tasks."""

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

    @property
    def idle(self) -> float:
        """How many workers no other case of a sweep needs now."""
        return math.inf

    def waiting(self) -> AbstractContextManager[None]:
        """A block that only waits for tasks, in which a sweep's other cases may run."""
        return nullcontext()

    @abstractmethod
    def prepare(self, task: Task) -> None:
        """Start the workers and run an empty task on each, to load the code for its kind."""

    @abstractmethod
    def submit(self, task: Task) -> Future[Any]:
        """Have a worker call `task()`, and return the future of what that returns."""

    @abstractmethod
    def broadcast(self, call: Callable[[], None]) -> None:
        """Make a brief call in every worker's process, busy or not. Some may have left."""

    @abstractmethod
    def close(self) -> None:
        """End what this backend started, without waiting for its tasks."""

    def lead(self, work: Callable[[], T]) -> T:
        """Do the driver's work, and close."""
        with closing(self):
            return work()


def guarded(task: Task) -> Any:
    """Call a task in a worker that is ours alone, so that its programs end when it does."""
    if task.calls_simulator:
        guard_this_process()
    return task()


def copy_outcome(done: Future[Any], future: Future[Any]) -> None:
    """Give a future the value or the error of one that is done."""
    if error := CancelledError() if done.cancelled() else done.exception():
        future.set_exception(error)
    else:
        future.set_result(done.result())


def require(module: str, extra: str) -> ModuleType:
    """Import a module of an optional extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise StudyError(f'{error}. Install it with: pip install "hpcsel[{extra}]"') from None


def default_workers(cpus: int) -> int:
    """How many tasks of `cpus` cores fit the cores that a batch system lets this process use."""
    return max(1, usable_cores() // cpus)

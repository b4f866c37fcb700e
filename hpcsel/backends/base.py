"""The interface that every backend has, and the tasks that it carries."""

import importlib
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

from hpcsel.errors import StudyError
from hpcsel.system.cores import usable_cores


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
    optional = False  # it was sent ahead, and may not be needed
    # Unless it heeds a pause itself, it is not started while its study is paused.
    heeds_pause = False

    @property
    def holds_gil(self) -> bool:
        """Whether such tasks would keep each other waiting in threads."""
        return not self.compiled

    @property
    def calls_simulator(self) -> bool:
        """Whether the user's function, which may crash or hang, runs in the task's own process."""
        return self.recallable and self.holds_gil

    def traced(self) -> "Task | None":
        """After its process died: the same work in a slower form that names the run, if any."""
        return None

    def endings(self) -> dict[str, Callable[[], None]]:
        """By name, calls that end what it leaves on a worker, should its driver be lost."""
        return {}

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
        with running(self):
            return Timed(self.run(), time.perf_counter() - began)


_running: dict[str, Task] = {}
_recalled: deque[frozenset[str]] = deque(maxlen=16)  # a recall may arrive before its task


@contextmanager
def running(task: Task) -> Iterator[None]:
    """A block in which `recall` can find a task."""
    if not task.name:
        yield
        return
    _running[task.name] = task
    try:
        if any(task.name in names for names in tuple(_recalled)):
            raise CancelledError
        yield
    finally:
        _running.pop(task.name, None)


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
    name = ""  # for messages, if its workers may be on other hosts
    inline = False  # tasks run in the driver's own thread
    # Whether the driver's process ends with the study, as a command's does.
    dedicated = False
    # The driver sets these before anything starts.
    cpus = 1  # that a task may use
    span = 0  # the hosts of a run, if it is to have some of its own
    shared = ""  # a folder that all hosts see
    waits = False  # tasks only wait for simulators
    files: Mapping[str, str | None] = {}  # that other hosts need, as Requirements has them

    @property
    def spans_hosts(self) -> bool:
        """Whether it has hosts to give to runs."""
        return False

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

"""The unit of work that a backend carries."""

import time
from abc import ABC, abstractmethod
from collections import deque
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Timed:
    """Not a tuple, which Dask would walk through item by item to size and to send."""

    value: Any
    seconds: float


class Task(ABC):
    """A pure function of its own fields, so that it may run anywhere, and more than once."""

    # Such a task runs none of the user's code, and can be halted in a thread.
    compiled = False
    cancelled = False
    # Such a task may be slow or have processes, so its driver calls it off by name, wherever it is.
    recallable = False
    name = ""
    # Unless it heeds a pause itself, it is not started while its study is paused.
    heeds_pause = False

    @property
    def holds_gil(self) -> bool:
        """Whether threads would keep each other waiting."""
        return not self.compiled

    @property
    def calls_simulator(self) -> bool:
        """Whether the user's function, which may start programs, runs in the worker itself."""
        return self.recallable and self.holds_gil

    @abstractmethod
    def run(self) -> Any: ...

    def units_in(self, value: Any) -> int | None:
        """For a task that may do less than it was given."""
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
_recalled: deque[frozenset[str]] = deque(maxlen=16)  # the word may come before the task


def recall(names: frozenset[str]) -> None:
    """Cancel those of the tasks that are in this process."""
    _recalled.append(names)
    for name in names:
        if task := _running.get(name):
            task.cancel()

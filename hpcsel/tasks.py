"""The unit of work that a backend carries."""

import time
from abc import ABC, abstractmethod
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

    @property
    def holds_gil(self) -> bool:
        """Whether threads would keep each other waiting."""
        return not self.compiled

    @abstractmethod
    def run(self) -> Any: ...

    def cancel(self) -> None:
        """Ask a task that runs in this process to give up. It is called from another thread."""
        self.cancelled = True

    def __call__(self) -> Timed:
        began = time.perf_counter()
        return Timed(self.run(), time.perf_counter() - began)

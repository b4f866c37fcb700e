"""The unit of work that a backend carries."""

import time
from abc import ABC, abstractmethod
from typing import Any


class Task(ABC):
    """A pure function of its own fields, so that it may run anywhere, and more than once."""

    # Such a task runs none of the user's code and leaves the GIL free, so a thread will do.
    compiled = False
    cancelled = False

    @abstractmethod
    def run(self) -> Any: ...

    def cancel(self) -> None:
        """Ask a task that runs in this process to give up. It is called from another thread."""
        self.cancelled = True

    def __call__(self) -> tuple[Any, float]:
        """The value, and the seconds that it took."""
        began = time.perf_counter()
        return self.run(), time.perf_counter() - began

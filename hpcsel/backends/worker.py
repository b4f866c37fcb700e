"""A worker of MPI or Dask, which hands the user's code to processes of its own."""

import pickle
import socket
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

from hpcsel.backends.base import Task
from hpcsel.backends.helpers import Helpers
from hpcsel.errors import StudyError
from hpcsel.system.requirements import Requirements


@dataclass(frozen=True)
class Terms:
    """What a driver sends with its tasks."""

    requirements: Requirements
    cpus: int
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


class Worker:
    """What one process holds for one driver."""

    def __init__(self) -> None:
        self._helpers, self._changed = Helpers(), threading.Condition()
        self._checked = ""  # the key of some terms
        self._running: dict[int, Task] = {}  # by thread
        self._endings: dict[str, Callable[[], None]] = {}
        self._closed = False

    def load(self, terms: Terms, pickled: bytes) -> Any:
        """A driver's task. Another version of hpcsel might misread it, so that is checked first."""
        if terms.key != self._checked:
            terms.requirements.check()
            self._checked = terms.key
        return pickle.loads(pickled)

    def call(self, terms: Terms, task: Task) -> Any:
        with self._changed:
            if self._closed:
                raise CancelledError
            self._running[thread := threading.get_ident()] = task
            self._endings |= task.endings()
        try:
            return self._helpers.call(task, terms.cpus) if task.calls_simulator else task()
        except StudyError as error:
            if (host := socket.gethostname()) not in str(error):
                raise StudyError(f"on {host}: {error}") from error
            raise
        finally:
            with self._changed:
                del self._running[thread]
                self._changed.notify_all()

    def close(self) -> None:
        """Call off the tasks, and end all that they started."""
        with self._changed:
            self._closed = True
            for task in self._running.values():
                task.cancel()
            self._changed.wait_for(lambda: not self._running, 2)
        for end in self._endings.values():
            end()
        self._helpers.close()

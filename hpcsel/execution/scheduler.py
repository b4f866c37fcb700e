"""Keeping a backend busy with tasks of a good length."""

import queue
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from typing import Any

from hpcsel.backends.base import Backend
from hpcsel.errors import RunError
from hpcsel.progress import Progress
from hpcsel.tasks import Task


class Flight:
    """The tasks that are out, and the pace of those that came back."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._out: dict[Future[Any], tuple[Task, Any, int]] = {}
        self._landed: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self.size = 1  # units of work for the next task

    def __len__(self) -> int:
        return len(self._out)

    @property
    def task_seconds(self) -> float:
        """Long enough for the driver to keep up, and short enough to lose."""
        return min(60.0, self.backend.dispatch_seconds * max(100, 2 * self.backend.workers))

    def send(self, task: Task, label: Any, units: int) -> None:
        future = self.backend.submit(task)
        self._out[future] = task, label, units
        future.add_done_callback(self._landed.put)

    def receive(self) -> tuple[Any, Any] | None:
        """The next task's label and value, or None after a short wait."""
        try:
            future = self._landed.get(timeout=0.25)
        except queue.Empty:
            return None
        _, label, units = self._out.pop(future)
        value, seconds = future.result()
        fitting = int(units * self.task_seconds / max(seconds, 1e-6))
        self.size = max(1, min(fitting, max(self.size, 8 * units)))
        return label, value

    def recall(self) -> None:
        for future, (task, _, _) in self._out.items():
            future.cancel()
            task.cancel()


class Scheduler:
    def __init__(self, backend: Backend, progress: Progress) -> None:
        self.backend, self.progress = backend, progress

    def prepare(self, task: Task) -> None:
        """Run an empty task here first, so that the workers find its kernels compiled."""
        task()
        with _explaining_deaths():
            self.backend.prepare(task)

    @contextmanager
    def flight(self) -> Iterator[Flight]:
        flight = Flight(self.backend)
        try:
            with _explaining_deaths():
                yield flight
        finally:
            flight.recall()

    def cover(
        self,
        total: int,
        unit: str,
        task_for: Callable[[int, int], Task],
        take: Callable[[int, int, Any], None],
        least: int = 1,
        most: int = 2**62,
    ) -> None:
        """Run range(total) in tasks of `least` to `most` units. `take` their values in order."""
        sent = taken = 0
        landed: dict[int, tuple[int, Any]] = {}
        with self.flight() as flight:
            while taken < total:
                workers = self.backend.workers
                while sent < total and len(flight) < 2 * workers and len(landed) < 32 * workers:
                    # Tasks shrink towards the end, so that the workers finish together.
                    fair = max(flight.size // 8, (total - sent) // (2 * workers))
                    stop = min(total, sent + max(least, min(flight.size, fair, most)))
                    flight.send(task_for(sent, stop), (sent, stop), stop - sent)
                    sent = stop
                if received := flight.receive():
                    (start, stop), value = received
                    landed[start] = stop, value
                while taken in landed:
                    stop, value = landed.pop(taken)
                    take(taken, stop, value)
                    taken = stop
                self.progress.update(taken, total, unit)


@contextmanager
def _explaining_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        raise RunError(
            "a worker process died, as after a crash in the model or a lack of memory. "
            "Run with one worker to see the cause."
        ) from error

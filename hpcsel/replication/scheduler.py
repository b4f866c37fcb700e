"""Keeping a backend busy with tasks of a good length."""

import itertools
import math
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from hpcsel.backends.base import Backend, Task, recall
from hpcsel.errors import RunError, StudyError
from hpcsel.replication.progress import Progress
from hpcsel.store.journal import Journal, Piece

LONGEST_TASK_SECONDS = 60.0


@dataclass(frozen=True)
class Work:
    """Units of work from 0 to `total`, which the journal keeps under `key`."""

    key: str
    total: int
    unit: str
    task_for: Callable[[int, int], Task]
    take: Callable[[int, int, Any], None]
    least: int = 1  # units in a task
    most: int = 2**62
    quiet: bool = False  # about what it reuses


class SentTask(NamedTuple):
    """A task that a backend has, with what the sender must know when it returns."""

    task: Task
    label: Any
    units: int
    sent: float


class PendingTasks:
    """The tasks that a backend has not yet returned, and the pace of those that it has."""

    def __init__(self, backend: Backend, on_return: Callable[[float, int], None]) -> None:
        self.backend, self._on_return = backend, on_return
        self.out: dict[Future[Any], SentTask] = {}
        self._recalled: set[Future[Any]] = set()  # they keep their workers until they return
        self._returned: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._names = map(f"{uuid.uuid4().hex}-{{}}".format, itertools.count())
        self.size = 1  # units of work for the next task
        self.pace = math.inf  # seconds a unit, lately
        self.longest = 0.0  # of the tasks' seconds

    def __len__(self) -> int:
        return len(self.out) + len(self._recalled)

    @property
    def task_seconds(self) -> float:
        """A task's length: long enough for the driver to keep up, and short enough to lose."""
        fitting = self.backend.dispatch_seconds * max(100, 4 * self.backend.workers)
        return min(LONGEST_TASK_SECONDS, fitting)

    def send(self, task: Task, label: Any, units: int, optional: bool = False) -> None:
        if task.recallable:
            task.name = next(self._names)
        task.optional = optional
        future = self.backend.submit(task)
        self.out[future] = SentTask(task, label, units, time.monotonic())
        future.add_done_callback(self._returned.put)

    def receive(self, wait: float = 0.25) -> tuple[Any, Any] | None:
        """The next task's label and value, or None after a short wait.

        An optional task whose worker died has None for its value.
        """
        try:
            with self.backend.waiting() if wait else nullcontext():
                future = self._returned.get(timeout=wait)
        except queue.Empty:
            return None
        if future in self._recalled:
            self._recalled.remove(future)
            return None
        task, label, units, _ = self.out.pop(future)
        try:
            timed = future.result()
        except Exception as error:
            if task.optional and not isinstance(error, StudyError | RunError):
                return label, None
            raise
        units = max(1, task.units_in(timed.value) or units)
        self._on_return(timed.seconds, units)
        self.pace, self.longest = timed.seconds / units, max(self.longest, timed.seconds)
        fitting = int(self.task_seconds / max(self.pace, 1e-6 / units))
        self.size = max(1, min(fitting, max(self.size, 8 * units)))
        return label, timed.value

    def returned(self) -> Iterator[tuple[Any, Any]]:
        """The labels and values of tasks that have returned and are not yet received."""
        while not self._returned.empty():
            with suppress(Exception):
                if received := self.receive(0):
                    yield received

    def settling(self) -> Iterator[tuple[Any, Any]]:
        """After an interruption: the same of the tasks that end soon. Some hold finished runs."""
        patience = min(1.0, 10 * self.task_seconds)
        deadline = time.monotonic() + patience * (self.pace < patience / 2)
        while self.out and time.monotonic() < deadline:
            with suppress(Exception):
                if received := self.receive(0.02):
                    yield received

    def recall(self, futures: Iterable[Future[Any]] | None = None) -> None:
        """Call some tasks off, by default all."""
        tasks = {future: self.out.pop(future).task for future in list(futures or self.out)}
        self._recalled.update(tasks)
        for future, task in tasks.items():
            task.cancel()
            if not task.name:  # Dask takes a round trip for each
                future.cancel()
        if names := frozenset(task.name for task in tasks.values() if task.name):
            self.backend.broadcast(partial(recall, names))


class Shard(NamedTuple):
    """One of a job array's tasks, from 0."""

    number: int = 0
    of: int = 1

    def portion(self, total: int, grain: int = 1) -> range:
        """This shard's part of range(total), in whole grains."""
        grains = -(-total // grain)
        start, stop = (grains * n // self.of * grain for n in (self.number, self.number + 1))
        return range(min(start, total), min(stop, total))


@dataclass
class Part:
    """A range of a case's work that fell to a shard, and what the shard has made of it."""

    unit: str
    start: int
    stop: int
    total: int
    counted: str  # the unit of the next two
    made: int = 0
    reused: int = 0


class Unfinished(Exception):
    """The rest of the work is another shard's, or there is no backend to do it."""


@dataclass(frozen=True)
class Scheduler:
    """Gets work done on a backend, and journals it. With no backend it only replays."""

    backend: Backend | None = None
    journal: Journal = field(default_factory=Journal)
    progress: Progress = field(default_factory=Progress)
    shard: Shard | None = None
    out: Path | None = None
    home: Path = Path()  # for files that belong to a result
    # It is told each task's seconds and units, before the value is kept.
    on_return: Callable[[float, int], None] = lambda seconds, units: None
    session: str = field(default_factory=lambda: uuid.uuid4().hex)
    reported: set[str] = field(default_factory=set)  # the folders of failures that were shown
    parts: dict[tuple[str, int], Part] = field(default_factory=dict)  # of a shard, for one case

    @property
    def inline(self) -> bool:
        """Whether the user's code runs in this thread."""
        return self.backend is not None and self.backend.inline

    def prepare(self, task: Task) -> None:
        """Start the workers on an empty task, which runs here first to compile its kernels."""
        assert self.backend is not None
        if task.holds_gil or task.compiled:
            task()
        with _explaining_deaths():
            self.backend.prepare(task)

    @contextmanager
    def pending(self) -> Iterator[PendingTasks]:
        if self.backend is None:
            raise Unfinished
        pending = PendingTasks(self.backend, self.on_return)
        try:
            with _explaining_deaths():
                yield pending
        finally:
            pending.recall()

    def part(self, unit: str, total: int, grain: int = 1, counted: str = "") -> Part:
        """This process's part of so many units. Passes over the same units add up."""
        mine = (self.shard or Shard()).portion(total, grain) if self.backend else range(0)
        part = Part(unit, mine.start, mine.stop, total, counted or unit)
        known = self.parts.setdefault((unit, total), part) if self.shard and mine else part
        known.start, known.stop = mine.start, mine.stop
        return known

    def cover(self, work: Work) -> None:
        """Hand `work.take` all the values in order, from the journal or from new tasks."""
        pieces = self.journal.pieces(work.key, work.total)
        mine = self.part(work.unit, work.total, work.least)
        overlaps = (min(b, mine.stop) - max(a, mine.start) for a, b, read in pieces if read)
        mine.reused += sum(max(0, own) for own in overlaps)
        saved = sum(stop - start for start, stop, read in pieces if read)
        if saved and self.backend and not work.quiet:
            self.progress.reusing(f"{saved:,} of {work.total:,} {work.unit}")
        todo = [
            piece
            if piece.read
            else Piece(max(piece.start, mine.start), min(piece.stop, mine.stop), None)
            for piece in pieces
        ]
        todo = [piece for piece in todo if piece.start < piece.stop]
        if all(piece.read for piece in todo):
            for start, stop, read in todo:
                work.take(start, stop, read and read())
        else:
            self._run(work, deque(todo), mine)
        if sum(stop - start for start, stop, _ in todo) < work.total:
            raise Unfinished

    def _run(self, work: Work, todo: deque[Piece], mine: Part) -> None:
        unsent = sum(stop - start for start, stop, read in todo if not read)
        # Pieces that were sent or are on record, in order, and the values of those that returned.
        waiting: deque[Piece] = deque()
        returned: dict[int, Any] = {}
        with self.pending() as pending:
            while todo or waiting:
                workers = pending.backend.workers
                while todo and len(pending) < 2 * workers and len(returned) < 32 * workers:
                    start, end, read = todo.popleft()
                    stop = end
                    if not read:
                        # Tasks shrink towards the end, so that the workers finish together.
                        size = min(pending.size, max(pending.size // 8, unsent // (2 * workers)))
                        stop = min(end, start + max(work.least, min(size, work.most)))
                        pending.send(work.task_for(start, stop), (start, stop), stop - start)
                        unsent -= stop - start
                    if stop < end:
                        todo.appendleft(Piece(stop, end, None))
                    waiting.append(Piece(start, stop, read))
                if pending and (received := pending.receive()):
                    (start, stop), value = received
                    self.journal.append([(work.key, start, stop, value)])
                    returned[start] = value
                    mine.made += stop - start
                while waiting and (waiting[0].read or waiting[0].start in returned):
                    start, stop, read = waiting.popleft()
                    work.take(start, stop, read() if read else returned.pop(start))
                done = (waiting or todo)[0].start if waiting or todo else work.total
                self.progress.update(done, work.total, work.unit)


@contextmanager
def _explaining_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        raise RunError(
            f"a worker process died: the one {error}. Look for a fault in the model's compiled "
            "code, or a lack of memory there."
        ) from error

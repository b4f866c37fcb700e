"""Running a sweep's cases side by side, where one alone would leave workers idle.

Each case has a thread. Only one of them runs at a time, and it gives way only where it waits for
the workers. So the journal and all else that they share need no locks.
"""

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from hpcsel.backends.base import Backend, Task
from hpcsel.replication.progress import Progress

_MOST_OVERTAKEN = 1000  # cases that wait for their group, while later ones start


@dataclass(eq=False)
class Turn:
    """One case of a sweep, and what has come of it."""

    # Given a backend and a progress, it prepares the case, and returns what runs it. That adds the
    # result to a list, even if it is interrupted.
    prepare: Callable[[Backend, Progress], Callable[[list[Any]], None]]
    label: str = ""
    # The workers that it can keep busy, or infinity if it must be alone.
    width: Callable[[], float] = lambda: math.inf
    group: Hashable = None  # cases of one group reuse each other's work, and so go in order
    results: list[Any] = field(default_factory=list)
    error: BaseException | None = None
    stopping: bool = False


class Sweep:
    """Runs cases on one backend. Their results and errors are those of running them in order."""

    def __init__(self, backend: Backend, progress: Progress) -> None:
        self.backend, self.progress = backend, progress
        self.baton = threading.Condition(threading.Lock())
        self.running: dict[Turn, float] = {}  # with their widths, in the order of their starts
        self.tasks: set[Future[Any]] = set()  # of all the cases, until they return
        self.shown: Turn | None = None

    def run(self, turns: Sequence[Turn], results: list[Any]) -> None:
        waiting = list(turns)
        try:
            with self.baton:
                try:
                    while waiting or self.running:
                        self._start_some(waiting)
                        if self.running:
                            self.baton.wait(0.25)
                        self._drop_after_errors(turns, waiting)
                finally:
                    for turn in self.running:
                        turn.stopping = True
                    self.baton.wait_for(lambda: not self.running)
        finally:
            for turn in turns:
                results += turn.results
                if not turn.results or isinstance(turn.error, Exception):
                    break
        if error := next((turn.error for turn in turns if turn.error), None):
            raise error

    def _drop_after_errors(self, turns: Sequence[Turn], waiting: list[Turn]) -> None:
        """Call off the cases after one that has failed. Those before it still finish."""
        for place, turn in enumerate(turns):
            if turn.error:
                for later in turns[place:]:
                    later.stopping = True
                waiting[:] = [own for own in waiting if not own.stopping]
                return

    def _start_some(self, waiting: list[Turn]) -> None:
        busy = {turn.group for turn in self.running}
        for turn in waiting[:_MOST_OVERTAKEN]:
            if self.running and sum(self.running.values()) >= self.backend.workers:
                return
            if turn.group in busy:
                continue
            try:
                width = turn.width()
                if self.running and width >= self.backend.workers:
                    return
                waiting.remove(turn)
                busy.add(turn.group)
                self._start(turn, width, last=not waiting)
            except Exception as error:
                turn.error = error
                return
            if not self.running:
                busy.clear()

    def _start(self, turn: Turn, width: float, last: bool) -> None:
        alone = self.backend.inline or self.progress.watches or width == math.inf
        if not self.running and (alone or last):
            self.progress.label = turn.label
            turn.prepare(self.backend, self.progress)(turn.results)
            return
        work = turn.prepare(_Share(self, turn), _Quiet(self, turn))
        self.running[turn] = width
        threading.Thread(target=self._work, args=(turn, work), daemon=True).start()

    def _work(self, turn: Turn, work: Callable[[list[Any]], None]) -> None:
        with self.baton:
            try:
                work(turn.results)
            except BaseException as error:
                turn.error = error
            del self.running[turn]
            self.baton.notify_all()


class _Share(Backend):
    """The sweep's backend as one case sees it."""

    def __init__(self, sweep: Sweep, turn: Turn) -> None:
        self._sweep, self._turn, self._backend = sweep, turn, sweep.backend
        for name in "dispatch_seconds", "name", "dedicated", "cpus", "waits":
            setattr(self, name, getattr(sweep.backend, name))
        self._tasks: set[Future[Any]] = set()
        self._stopped = False

    @property
    def workers(self) -> int:
        """Its fair share, or more while the others leave workers idle."""
        workers = self._backend.workers
        fair = -(-workers // max(1, len(self._sweep.running)))
        return min(workers, max(fair, len(self._tasks) + int(self.idle)))

    @property
    def idle(self) -> float:
        return max(0, self._backend.workers - len(self._sweep.tasks))

    def prepare(self, task: Task) -> None:
        if not self._sweep.running:  # else it would wait for the others' tasks
            self._backend.prepare(task)

    def submit(self, task: Task) -> Future[Any]:
        future = self._backend.submit(task)
        for tasks in self._tasks, self._sweep.tasks:
            tasks.add(future)
            future.add_done_callback(tasks.discard)
        return future

    def broadcast(self, call: Callable[[], None]) -> None:
        self._backend.broadcast(call)

    def close(self) -> None:
        pass

    @contextmanager
    def waiting(self) -> Iterator[None]:
        if self._turn.stopping and not self._stopped:
            self._stopped = True
            raise KeyboardInterrupt
        self._sweep.baton.release()
        try:
            yield
        finally:
            self._sweep.baton.acquire()


class _Quiet(Progress):
    """A case's progress, which is shown while it is the one that has run longest."""

    def __init__(self, sweep: Sweep, turn: Turn) -> None:
        self._sweep, self._turn, self.label = sweep, turn, turn.label
        self.resumes = sweep.progress.resumes

    def follow(self, job: Any) -> None:
        self._job = job

    def update(self, done: int, total: int | None, unit: str) -> None:
        sweep = self._sweep
        if next(iter(sweep.running)) is self._turn:
            if sweep.shown is not self._turn:
                sweep.shown, sweep.progress.label = self._turn, self.label
                sweep.progress.follow(self._job)
            sweep.progress.update(done, total, unit)

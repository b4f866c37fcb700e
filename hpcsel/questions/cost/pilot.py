"""What a question is given to estimate from: some time, and a way to run its real job in it."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hpcsel.backends.local import Local
from hpcsel.models.forward.tasks import end_session
from hpcsel.questions.case import Case
from hpcsel.questions.job import Job
from hpcsel.questions.result import Result
from hpcsel.replication.progress import Progress
from hpcsel.replication.scheduler import Scheduler, Shard
from hpcsel.store.journal import Journal


class _TimeUp(KeyboardInterrupt):
    """Interrupts a job, which then has its result so far."""


class _Deadline(Progress):
    """Interrupts a job after some seconds, and notes when it last got something done."""

    def __init__(self) -> None:
        self.start(np.inf)

    def start(self, seconds: float) -> None:
        self._began, self._seconds, self._done, self.gained = time.perf_counter(), seconds, 0, 0.0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def update(self, done: int, total: int | None, unit: str) -> None:
        if done != self._done:
            self._done, self.gained = done, self.elapsed
        if self.elapsed > self._seconds and done != total:
            raise _TimeUp


class Attempt(NamedTuple):
    """What a job came to on one worker, in a pilot's time."""

    result: Result
    finished: bool
    seconds: float  # that it took for what the result has
    elapsed: float

    @property
    def runs(self) -> float:
        if "macroreps" in self.result:
            return self.result["macroreps"] * (self.result["mean_observations"] or 0)
        return self.result["observations"]


@dataclass
class Made:
    """What the pilots of one model have made."""

    runs: float = 0


@dataclass(frozen=True)
class Pilot:
    """The means to estimate the cost of some cases of one model."""

    entry: Result  # of the check, with its few runs
    workers: np.ndarray  # the numbers of workers to estimate for
    seconds: float  # for further runs
    lanes: int  # the runs that it may make at once
    job_of: Callable[[Case, Scheduler], Job]
    journal: Journal  # of the folder in which the study is to run
    made: Made = field(default_factory=Made)

    def share(self, count: float) -> "Pilot":
        """The pilot for one of so many that share its time."""
        return replace(self, seconds=self.seconds / count)

    def attempt(self, case: Case) -> Attempt:
        """Run a case's job until it ends or the time is up. Compiling does not count."""
        backend, deadline, finished = Local(1, may_inline=False), _Deadline(), False
        backend.cpus = case.cpus
        # The only shard does all the work, but writes no file of designs.
        scheduler = Scheduler(backend, progress=deadline, shard=Shard())
        with ExitStack() as stack:
            stack.callback(backend.close)
            stack.callback(end_session, scheduler.session)
            job = self.job_of(case, scheduler)
            job.prepare()
            deadline.start(self.seconds)
            with suppress(_TimeUp):
                job.run()
                finished = True
            elapsed = deadline.elapsed
        seconds = elapsed if finished else deadline.gained
        attempt = Attempt(job.result(seconds), finished, seconds, elapsed)
        self.made.runs += attempt.runs
        return attempt

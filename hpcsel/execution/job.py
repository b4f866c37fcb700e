"""The work of one case."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hpcsel import assembly
from hpcsel.case import BaseCase, Case
from hpcsel.errors import StudyError
from hpcsel.execution.scheduler import Scheduler, Unfinished, Work
from hpcsel.files import explaining_write_errors, replacing
from hpcsel.findings import MOST_INLINE, Findings
from hpcsel.results import Answer, Performance
from hpcsel.tally import Tally
from hpcsel.tasks import Task


class BaseJob(ABC):
    """It keeps what it has so far, so that an interrupted one still has a result."""

    def __init__(self, case: BaseCase, scheduler: Scheduler, folder: Path) -> None:
        self.case, self.scheduler, self.folder = case, scheduler, folder
        self.seed = case.settings.seed

    def key(self, *parts: object) -> str:
        """Names this case's records of one kind in the journal."""
        return "/".join(map(str, (self.case.answer_key, *parts)))

    @abstractmethod
    def prepare(self) -> None:
        """Compile, and start the workers: the part that a result's seconds leave out."""

    @abstractmethod
    def run(self) -> None: ...

    @abstractmethod
    def result(self, seconds: float) -> Answer | Performance: ...

    def variances(self) -> dict[str, list[float | None]]:
        """Of one run, by output and design, where it knows them."""
        return {}

    def replay(self) -> dict[str, Any]:
        """With no backend: the JSON entry of what the journal holds."""
        # A rule that was passed from Python is not in the folder, so its replay ends early.
        with contextlib.suppress(Unfinished, StudyError):
            self.run()
        return self.result(0.0).to_dict()


class Job(BaseJob):
    """On listed designs."""

    case: Case
    procedure: Any  # each kind of job serves its own kinds

    def __init__(self, case: Case, scheduler: Scheduler, folder: Path) -> None:
        super().__init__(case, scheduler, folder)
        self.procedure = case.procedure
        self.designs_file: str | None = None

    @contextlib.contextmanager
    def writing_designs(self) -> Iterator[Callable[[str], object]]:
        """Only a whole run writes the file."""
        if self.scheduler.shard or not self.scheduler.backend:
            yield lambda text: None
            return
        path = self.folder.absolute() / f"hpcsel-designs-{self.case.answer_key[:8]}.csv"
        with explaining_write_errors(path), replacing(path) as file:
            yield lambda text: file.write(text.encode())
        self.designs_file = str(path)

    def write_designs(self, found: Findings) -> None:
        """Write the designs file, if there are too many to list."""
        if (k := len(found.n)) > MOST_INLINE:
            with self.writing_designs() as write:
                for start in range(0, k, MOST_INLINE):
                    stop = min(k, start + MOST_INLINE)
                    write(found.part(start, stop).csv(self.case.model.parameters(start, stop)))


class Measurement(Job):
    """Macro-replications, a range of them to a task."""

    tally = Tally()

    @property
    def macroreps(self) -> int:
        return self.case.settings.macroreps or 0

    @abstractmethod
    def task_for(self, start: int, stop: int) -> Task: ...

    def run(self) -> None:
        key, unit = self.key("macroreps"), "macro-replications"
        self.scheduler.cover(Work(key, self.macroreps, unit, self.task_for, self._take))

    def one_by_one(self, measure: Callable[[int], Tally]) -> None:
        """In place of `run`, where each macro-replication is itself spread over the workers."""
        key, journal = self.key("macroreps"), self.scheduler.journal
        for start, stop, read in journal.pieces(key, self.macroreps):
            if read:
                self._take(start, stop, read())
                continue
            for macrorep in range(start, stop):
                with contextlib.suppress(Unfinished):  # a shard goes on to its part of the next
                    self.tally += (tally := measure(macrorep))
                    if self.scheduler.backend:
                        journal.append([(key, macrorep, macrorep + 1, vars(tally))])
        if self.tally.macroreps < self.macroreps:
            raise Unfinished

    def _take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        self.tally += Tally(**value)

    def result(self, seconds: float) -> Performance:
        return assembly.performance(self.case, self.tally, seconds)

"""The work of one case."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hpcsel import assembly
from hpcsel.case import Case
from hpcsel.execution.scheduler import Scheduler, Work
from hpcsel.files import explaining_write_errors, replacing
from hpcsel.results import Answer, Performance
from hpcsel.tally import Tally
from hpcsel.tasks import Task


class Job(ABC):
    """It keeps what it has so far, so that an interrupted one still has a result."""

    def __init__(self, case: Case, scheduler: Scheduler, folder: Path) -> None:
        self.case, self.scheduler, self.folder = case, scheduler, folder
        self.procedure, self.seed = case.procedure, case.settings.seed
        self.designs_file: str | None = None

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

    def _take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        self.tally += Tally(**value)

    def result(self, seconds: float) -> Performance:
        return assembly.performance(self.case, self.tally, seconds)

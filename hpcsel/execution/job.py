"""The work of one case."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from hpcsel import assembly
from hpcsel.case import Case
from hpcsel.errors import RunError
from hpcsel.execution.scheduler import Scheduler
from hpcsel.files import replacing
from hpcsel.results import Answer, Performance
from hpcsel.tally import Tally
from hpcsel.tasks import Task


class Job(ABC):
    """It keeps what it has so far, so that an interrupted one still has a result."""

    def __init__(self, case: Case, scheduler: Scheduler) -> None:
        self.case, self.scheduler = case, scheduler
        self.procedure, self.seed = case.procedure, case.settings.seed
        self.designs_file: str | None = None

    @abstractmethod
    def prepare(self) -> None:
        """Compile, and start the workers: the part that a result's seconds leave out."""

    @abstractmethod
    def run(self) -> None: ...

    @abstractmethod
    def result(self, seconds: float) -> Answer | Performance: ...

    @contextlib.contextmanager
    def writing_designs(self) -> Iterator[BinaryIO]:
        path = Path.cwd() / f"hpcsel-designs-{self.case.answer_key[:8]}.csv"
        try:
            with replacing(path) as file:
                yield file
        except OSError as error:
            raise RunError(
                f"cannot write {path}: {error.strerror}. Make room, or run in another folder."
            ) from error
        self.designs_file = str(path)


class Measurement(Job):
    """Macro-replications, a range of them to a task."""

    def __init__(self, case: Case, scheduler: Scheduler) -> None:
        super().__init__(case, scheduler)
        self.macroreps = case.settings.macroreps or 0
        self.tally = Tally()

    @abstractmethod
    def task_for(self, start: int, stop: int) -> Task: ...

    def run(self) -> None:
        self.scheduler.cover(self.macroreps, "macro-replications", self.task_for, self._take)

    def _take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        self.tally += Tally(**value)

    def result(self, seconds: float) -> Performance:
        return assembly.performance(self.case, self.tally, seconds)

"""What a kind of question must supply. `study/catalogue.py` finds one by `goal.find`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hpcsel.questions import pilot as pilots
from hpcsel.questions.case import Case
from hpcsel.questions.display import Display
from hpcsel.questions.job import Job
from hpcsel.replication.scheduler import Scheduler


@dataclass(frozen=True)
class Question:
    """The four parts of a kind of question."""

    case: type[Case]  # checks a study's settings
    job: Callable[[Any, Scheduler], Job]  # makes the job that answers or measures such a case
    display: Display  # shows its results
    pilot: Callable[[Any, int | None], dict[str, Any]] = pilots.try_runs  # for `hpcsel check`

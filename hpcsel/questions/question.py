"""What a kind of question must supply. `study/catalogue.py` finds one by `goal.find`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hpcsel.questions import pilot as pilots
from hpcsel.questions.case import Case
from hpcsel.questions.cost.estimate import Estimate
from hpcsel.questions.cost.pilot import Pilot
from hpcsel.questions.display import Display
from hpcsel.questions.job import Job
from hpcsel.replication.scheduler import Scheduler
from hpcsel.store.journal import Journal


@dataclass(frozen=True)
class Question:
    """The parts of a kind of question."""

    case: type[Case]  # checks a study's settings
    job: Callable[[Any, Scheduler], Job]  # makes the job that answers or measures such a case
    display: Display  # shows its results
    # For `hpcsel check`: the cost of each group of one model's cases. A group shares its runs.
    estimate: Callable[[list[list[Any]], Pilot], list[Estimate]]
    pilot: Callable[[Any, int | None], dict[str, Any]] = pilots.try_runs  # for `hpcsel check`
    # For `check --out`, if its cases keep listed runs: what a journal has of one's.
    saved_runs: Callable[[Any, Journal], Any] | None = None

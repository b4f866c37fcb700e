"""The jobs on compiled systems, and the choice of a job for a case on listed designs."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hpcsel.backends.base import Task
from hpcsel.questions.job import Job
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.compiled import (
    CompiledMacroreps,
    CompiledWarmUp,
    WholeAnswer,
    answer_record,
)
from hpcsel.questions.listed.design_results import MOST_INLINE, DesignResults, Variances
from hpcsel.questions.listed.job import ListedAnswer, ListedMeasurement, answer_from_designs
from hpcsel.questions.listed.live_jobs import LiveAnswer, LiveMeasurement
from hpcsel.questions.result import Result
from hpcsel.replication.progress import Progress
from hpcsel.replication.scheduler import Scheduler, Work
from hpcsel_kernels.random import chunks

_TASK_SECONDS = 0.1


def listed_job(case: ListedCase, scheduler: Scheduler) -> Job:
    """The job that serves any procedure. A question may have a faster one for some."""
    if case.model.is_simulator:
        return (LiveMeasurement if case.settings.macroreps else LiveAnswer)(case, scheduler)
    if case.settings.macroreps:
        return CompiledMeasurement(case, scheduler)
    return (WatchedAnswer if is_watched(case, scheduler) else CompiledAnswer)(case, scheduler)


def is_watched(case: ListedCase, scheduler: Scheduler) -> bool:
    """Whether an answer is to go round by round. The bridge kernel makes no single runs."""
    single = not case.settings.macroreps and case.kernel == "step"
    return scheduler.progress.watches and single and case.k <= MOST_INLINE


class CompiledMeasurement(ListedMeasurement):
    """Macro-replications of compiled systems, a range of them to a task."""

    def warm_up(self) -> Task:
        return CompiledWarmUp(self.case.setup.pick([0]))

    def task_for(self, start: int, stop: int) -> Task:
        return CompiledMacroreps(self.case.setup, start=start, stop=stop)


class CompiledAnswer(ListedAnswer):
    """One answer on compiled systems, in one task."""

    def __init__(self, case: ListedCase, scheduler: Scheduler) -> None:
        super().__init__(case, scheduler)
        self.finished = False
        self.warnings: list[str] = []
        self.found = DesignResults.unseen(case.model.outputs, case.k, case.problem.ordered)

    def warm_up(self) -> Task:
        return CompiledWarmUp(self.case.setup.pick([0]))

    def solve(self) -> None:
        """Work out the answer, and set `found` and `warnings`."""
        with self.checkpoint() as checkpoint:
            task = WholeAnswer(self.case.setup, checkpoint)
            self.cover(Work(self.key("answer"), 1, "answers", lambda start, stop: task, self.take))

    def take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        self.found, self.warnings = DesignResults.unpack(value["findings"]), value["warnings"]

    def run(self) -> None:
        self.solve()
        self.finished = True
        self.write_designs(self.found)

    def result(self, seconds: float) -> Result:
        fields: Any = {"seconds": seconds, "designs_file": self.designs_file}
        return answer_from_designs(
            self.case, self.found, self.finished, warnings=self.warnings, **fields
        )


@dataclass
class _SomeRounds(Task):
    """A watched answer's next rounds. It has state, so it must run in a thread of this process."""

    compiled = heeds_pause = True

    rounds: Iterator[list[int]]
    counts: list[int] | None  # before the next round, if there is one
    progress: Progress

    def run(self) -> None:
        until = time.perf_counter() + _TASK_SECONDS
        while self.counts is not None:
            self.progress.begin_round(self.counts)
            self.counts = next(self.rounds, None)
            if not self.progress.hurries or time.perf_counter() > until:
                return


class WatchedAnswer(CompiledAnswer):
    """One answer on compiled systems, which can be seen and paused between its rounds."""

    def prepare(self) -> None:
        super().prepare()
        source = chunks.new_source(self.seed)
        self._run = self.case.procedure.on_systems(self.case.setup, source)
        rounds = self._run.rounds()
        self._rounds = _SomeRounds(rounds, next(rounds, None), self.scheduler.progress)

    def solve(self) -> None:
        backend, progress = self.scheduler.backend, self.scheduler.progress
        assert backend is not None
        while counts := self._rounds.counts:
            progress.update(sum(counts), self.case.procedure.budget, "runs")
            progress.hold()
            backend.submit(self._rounds).result()
        self.take(0, 1, record := answer_record(self._run))
        self.scheduler.journal.append([(self.key("answer"), 0, 1, record)])

    def variances(self) -> Variances:
        return self._run.variances()

    def result(self, seconds: float) -> Result:
        if not self.finished:
            self.found = self._run.design_results()
            self.warnings = self._run.remarks()
        return super().result(seconds)

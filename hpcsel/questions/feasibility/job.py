"""The jobs of feasibility. On normal systems, a test's designs may be spread over the workers."""

from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

from hpcsel.backends.base import Task
from hpcsel.questions.feasibility.normal import (
    BLOCK,
    Counts,
    DesignsPass,
    NormalMacroreps,
    NormalWarmUp,
    Stage,
    add_counts,
    first_stage,
    least_designs,
    settle,
)
from hpcsel.questions.feasibility.procedures.base import Feasibility
from hpcsel.questions.job import Job
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.compiled_jobs import is_watched, listed_job
from hpcsel.questions.listed.design_results import MOST_INLINE, DesignResults
from hpcsel.questions.listed.job import ListedAnswer, ListedMeasurement, answer_from_records
from hpcsel.questions.result import Result
from hpcsel.replication.macroreps import Tally
from hpcsel.replication.scheduler import Scheduler, Work
from hpcsel.store.checkpoint import Checkpoint
from hpcsel_kernels.feasibility.normal_systems import SPEND, STAY

Take = Callable[[int, int, dict[str, Any]], None]


def job_for(case: ListedCase, scheduler: Scheduler) -> Job:
    """The job for a case, with faster ones for an unwatched test on normal systems."""
    tested = isinstance(case.procedure, Feasibility)
    if not (tested and case.is_normal) or is_watched(case, scheduler):
        return listed_job(case, scheduler)
    return (NormalMeasurement if case.settings.macroreps else NormalAnswer)(case, scheduler)


def _spread_pass(
    job: ListedAnswer | ListedMeasurement,
    macrorep: int,
    stage: Stage,
    describe: Take | None = None,
    checkpoint: Checkpoint | None = None,
) -> Counts:
    """The counts of one pass over all the designs, which is spread over the workers."""
    setup, k = job.case.setup, job.case.k
    counts: Counts = {}

    def task_for(start: int, stop: int) -> Task:
        part = setup.part(start, stop)
        return DesignsPass(part, start, stop, macrorep, stage, bool(describe), checkpoint)

    def take(start: int, stop: int, value: dict[str, Any]) -> None:
        nonlocal counts
        counts = add_counts(counts, value["counts"])
        if describe:
            describe(start, stop, value)

    least = least_designs(k, stage)
    key = job.key("described" if describe else "systems", macrorep, *stage)
    job.scheduler.cover(Work(key, k, "systems", task_for, take, least, BLOCK if describe else k))
    return counts


class NormalMeasurement(ListedMeasurement):
    """Macro-replications of a test on normal systems, split by their number or by their designs."""

    def warm_up(self) -> Task:
        return NormalWarmUp(self.case.procedure, described=False)

    def task_for(self, start: int, stop: int) -> Task:
        return NormalMacroreps(self.case.setup, start=start, stop=stop)

    def _measure(self, macrorep: int) -> Tally:
        _, counts = settle(self.case.procedure, partial(_spread_pass, self, macrorep))
        return Tally.of_one(counts)

    def run(self) -> None:
        # Split along whichever way gives more pieces.
        if self.case.k <= BLOCK * self.macroreps:
            return super().run()
        self.one_by_one(self._measure)


class NormalAnswer(ListedAnswer):
    """One answer of a test on normal systems, whose designs are never all held in memory."""

    def __init__(self, case: ListedCase, scheduler: Scheduler) -> None:
        super().__init__(case, scheduler)
        self._counts: Counts = {}
        self._covered = 0  # designs
        unseen = DesignResults.unseen(case.model.outputs, 1, ordered=False).records()
        self._records = unseen * case.k if case.k <= MOST_INLINE else []

    def warm_up(self) -> Task:
        return NormalWarmUp(self.case.procedure, described=True)

    def run(self) -> None:
        procedure = self.case.procedure
        stage = first_stage(procedure)
        if stage.mode == STAY or (stage.mode != SPEND and procedure.replicates > 1):
            stage, counts = settle(procedure, partial(_spread_pass, self, 0))
            stage = stage._replace(round=counts["last_round"])
        with nullcontext() if self._records else self.writing_designs() as write:

            def take(start: int, stop: int, value: dict[str, Any]) -> None:
                if write:
                    write(value["csv"])
                else:
                    self._records[start:stop] = value["records"]
                self._counts = add_counts(self._counts, value["counts"])
                self._covered += stop - start

            # Other walks are tied together by their rounds, or leap too far to need one.
            plain = (
                procedure.replicates == 1 and not procedure.budget and procedure.kernel == "step"
            )
            with self.checkpoint() as checkpoint:
                _spread_pass(self, 0, stage, take, checkpoint if plain else None)

    def result(self, seconds: float) -> Result:
        counts = Counter(self._counts)
        unseen = self.case.k - self._covered
        counts["undecided"] += unseen
        fields: Any = {"seconds": seconds, "designs_file": self.designs_file}
        return answer_from_records(self.case, counts, self._records or None, not unseen, **fields)

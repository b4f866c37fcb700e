"""The jobs of selection. Some procedures can spread very many systems over the workers."""

from dataclasses import replace

from hpcsel.backends.base import Task
from hpcsel.questions.job import Job
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.compiled_jobs import CompiledAnswer, CompiledMeasurement, listed_job
from hpcsel.questions.selection import blocks
from hpcsel.replication.scheduler import Scheduler, Work
from hpcsel.store.journal import Journal


def job_for(case: ListedCase, scheduler: Scheduler) -> Job:
    """The job for a case, which goes by blocks where the procedure can."""
    if case.model.is_simulator or not case.setup.procedure.block_size:
        return listed_job(case, scheduler)
    return (BlockMeasurement if case.settings.macroreps else BlockAnswer)(case, scheduler)


class BlockMeasurement(CompiledMeasurement):
    """Macro-replications in blocks. If they are few, each is spread over the workers."""

    def task_for(self, start: int, stop: int) -> Task:
        return blocks.BlockMacroreps(self.case.setup, start=start, stop=stop)

    def run(self) -> None:
        scheduler, backend = self.scheduler, self.scheduler.backend
        if not backend or scheduler.shard or self.macroreps >= 4 * backend.workers:
            return super().run()
        # Only each macro-replication's sums are kept, as when it is a task of its own.
        cover = replace(scheduler, journal=Journal()).cover
        self.one_by_one(lambda macrorep: blocks.measure(self.case.setup, macrorep, cover))


class BlockAnswer(CompiledAnswer):
    """One answer, whose blocks are spread over the workers."""

    def _cover(self, work: Work) -> None:
        self.cover(replace(work, key=self.key(work.key)))

    def solve(self) -> None:
        tournament = blocks.Tournament(self.case.setup, 0, self._cover, self.found)
        tournament.run()
        self.warnings = tournament.warnings

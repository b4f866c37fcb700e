"""Cases on compiled systems whose designs are answered together."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from hpcsel import assembly
from hpcsel.case import Case
from hpcsel.execution import blocks
from hpcsel.execution.compiled_tasks import Macroreps, WarmUp, Whole
from hpcsel.execution.job import Job, Measurement
from hpcsel.execution.rig import Setup
from hpcsel.execution.scheduler import Scheduler, Work
from hpcsel.findings import MOST_INLINE, Findings
from hpcsel.models.compiled import CompiledModel
from hpcsel.results import Answer
from hpcsel.store.journal import Journal


def setup_of(case: Case) -> Setup:
    return Setup(cast(CompiledModel, case.model), case.procedure, case.declared, case.settings.seed)


def _prepare(job: Job, measured: bool) -> None:
    setup = setup_of(job.case)
    job.scheduler.prepare(WarmUp(setup.with_model(setup.model.pick([0])), measured))


class CompiledMeasurement(Measurement):
    def prepare(self) -> None:
        _prepare(self, measured=True)

    def task_for(self, start: int, stop: int) -> Macroreps:
        return Macroreps(setup_of(self.case), start, stop)

    def run(self) -> None:
        scheduler, backend = self.scheduler, self.scheduler.backend
        few = backend and not scheduler.shard and self.macroreps < 4 * backend.workers
        if not (few and blocks.size(self.procedure)):
            return super().run()
        # Only each macro-replication's sums are kept, as when it is a task of its own.
        cover = replace(scheduler, journal=Journal()).cover
        self.one_by_one(lambda macrorep: blocks.measure(setup_of(self.case), macrorep, cover))


class CompiledAnswer(Job):
    def __init__(self, case: Case, scheduler: Scheduler, folder: Path) -> None:
        super().__init__(case, scheduler, folder)
        self._setup = setup_of(case)
        self._found = Findings.unseen(
            self._setup.model.outputs, case.problem.k, case.problem.ordered
        )
        self._warnings: list[str] = []
        self._finished = False

    def prepare(self) -> None:
        _prepare(self, measured=False)

    def _cover(self, work: Work) -> None:
        self.scheduler.cover(replace(work, key=self.key(work.key)))

    def run(self) -> None:
        if blocks.size(self.procedure):
            tournament = blocks.Tournament(self._setup, 0, self._cover, self._found)
            tournament.play()
            self._warnings = tournament.warnings
        else:
            task = Whole(self._setup)
            self._cover(Work("answer", 1, "answers", lambda start, stop: task, self._take))
        self._finished = True
        self.write_designs(self._found)

    def _take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        self._found, self._warnings = Findings.unpack(value["findings"]), value["warnings"]

    def result(self, seconds: float) -> Answer:
        return assembly.whole_answer(
            self.case,
            self._found,
            inline=self.case.problem.k <= MOST_INLINE,
            finished=self._finished,
            warnings=self._warnings,
            seconds=seconds,
            designs_file=self.designs_file,
        )

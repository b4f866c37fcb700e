"""Cases on the user's own function."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from hpcsel import assembly
from hpcsel.case import Case
from hpcsel.execution.job import Job, Measurement
from hpcsel.execution.scheduler import Scheduler, Unfinished
from hpcsel.execution.supply import Supply
from hpcsel.findings import MOST_INLINE
from hpcsel.models.function import FunctionModel
from hpcsel.procedures.feasibility import Feasibility
from hpcsel.procedures.live import LiveFeasibility
from hpcsel.results import Answer
from hpcsel.sampling import ForwardRuns, Sampler, Simulator, check_signature
from hpcsel.settings import Output
from hpcsel.tally import MOST_SYSTEMS, Tally
from hpcsel.tasks import Task


@dataclass
class LiveMacroreps(Task):
    """Whole macro-replications, each run by run on its worker."""

    simulator: Simulator
    designs: list[dict[str, Any]]
    procedure: Feasibility
    declared: dict[str, Output]
    seed: int
    start: int
    stop: int

    def run(self) -> dict[str, Any]:
        sampler, tally, k = Sampler(self.simulator, self.seed), Tally(), len(self.designs)
        LiveFeasibility.warm_up(self.procedure)
        for macrorep in range(self.start, self.stop):
            live = LiveFeasibility(self.procedure, self.declared, k)
            while live.wants and not self.cancelled:
                for trial in list(live.wants):
                    design, replicate = divmod(trial, self.procedure.replicates)
                    address = macrorep, design, replicate
                    n, parameters = live.counts[trial], self.designs[design]
                    indexes = range(n, max(n + 1, live.certain))
                    runs = [sampler.run(parameters, *address, index) for index in indexes]
                    while runs:
                        runs = runs[live.tell(trial, runs) :]
            tally += _tally_of(live)
        return vars(tally)


def _tally_of(live: LiveFeasibility) -> Tally:
    found = live.findings()
    columns = found.scores()
    modest = len(found.n) <= MOST_SYSTEMS
    return Tally.of(
        {name: [column.sum()] for name, column in columns.items()}
        | {"wrong": [], "intolerable": []},
        systems={name: column.astype(int).tolist() for name, column in columns.items() if modest},
        answers={" ".join(map(str, found.selected.nonzero()[0])): 1} if modest else None,
        warnings=live.warnings(),
    )


class LiveMeasurement(Measurement):
    def prepare(self) -> None:
        check_signature(cast(FunctionModel, self.case.model).simulator.load())
        self.scheduler.prepare(self.task_for(0, 0))

    def task_for(self, start: int, stop: int) -> LiveMacroreps:
        model = cast(FunctionModel, self.case.model)
        return LiveMacroreps(
            model.simulator,
            model.designs,
            self.procedure,
            self.case.declared,
            self.seed,
            start,
            stop,
        )


class LiveAnswer(Job):
    def __init__(self, case: Case, scheduler: Scheduler, folder: Path) -> None:
        super().__init__(case, scheduler, folder)
        self._model = cast(FunctionModel, case.model)
        self._live = LiveFeasibility(self.procedure, case.declared, len(self._model))

    def prepare(self) -> None:
        check_signature(self._model.simulator.load())
        LiveFeasibility.warm_up(self.procedure)
        self.scheduler.prepare(ForwardRuns(self._model.simulator, self.seed, []))

    def run(self) -> None:
        if shard := self.scheduler.shard:
            # A shard decides its own designs, with their share of the budget. That makes
            # nearly all the runs that the whole study will ask of them.
            if mine := shard.portion(k := len(self._model)):
                budget = self.procedure.budget and self.procedure.budget * len(mine) // k
                own = LiveFeasibility(
                    replace(self.procedure, budget=budget), self.case.declared, len(mine)
                )
                Supply(own, self.case, self.scheduler, mine.start).run()
            raise Unfinished
        Supply(self._live, self.case, self.scheduler).run()
        if len(designs := self._model.designs) > MOST_INLINE:
            names = dict.fromkeys(name for design in designs for name in design)
            columns = {name: [design.get(name) for design in designs] for name in names}
            with self.writing_designs() as write:
                write(self._live.findings().csv(columns))

    def result(self, seconds: float) -> Answer:
        inline = len(self._model) <= MOST_INLINE
        return assembly.live_answer(self.case, self._live, inline, self.designs_file, seconds)

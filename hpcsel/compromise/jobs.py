"""The work of a compromise case."""

import itertools
import json
import statistics
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from hpcsel import assembly
from hpcsel.case import BaseCase
from hpcsel.compromise import outcome, tradeoff
from hpcsel.compromise.case import CompromiseCase, Tradeoff
from hpcsel.compromise.history import Question, Reply, Step, from_record, to_record
from hpcsel.compromise.search import Search
from hpcsel.compromise.tasks import Runs, Searches
from hpcsel.compromise.utility import Utility
from hpcsel.digest import digest
from hpcsel.errors import StudyError
from hpcsel.execution.job import BaseJob
from hpcsel.execution.scheduler import Scheduler, Unfinished, Work
from hpcsel.execution.simulation import simulation_of, sparing_generators, watching
from hpcsel.forward.outputs import Outputs
from hpcsel.forward.runner import Simulation, Stretch
from hpcsel.results import Answer, Performance
from hpcsel.tally import Tally

_MOST_LISTED = 100_000  # designs of the built-in model, to find its optimum


class _CompromiseJob(BaseJob):
    case: CompromiseCase
    _simulation: Simulation

    @cached_property
    def _utility(self) -> Utility | None:
        own = self.case.utility
        return None if own is None else Utility(own.simulator(), self.case.plan.signs)

    def _connect(self, runs_a_unit: int) -> None:
        if self._utility:
            self._utility.function.load()  # a fault in it shows before any run
        self.scheduler = watching(self.case, self.scheduler, runs_a_unit)
        self._simulation = simulation_of(self.case, self.scheduler, isolated=False)

    def _cover(self, work: Work) -> None:
        with sparing_generators(self.scheduler):
            self.scheduler.cover(work)


class CompromiseAnswer(_CompromiseJob):
    def __init__(self, case: BaseCase, scheduler: Scheduler, folder: Path) -> None:
        super().__init__(case, scheduler, folder)
        self.search = Search(self.case.plan, self.seed)
        self._made: list[tuple[Stretch, Outputs]] = []
        self._serial = 0
        for _, stop, read in scheduler.journal.records(self.key("steps")):
            self._serial, record = stop, read() if read else {}
            # A step whose forerunner was damaged has nothing to follow.
            if (position := record.pop("position")) <= len(self.search.history.steps):
                self.search.history.put(position, from_record(record))
        self._saved = len(self.search.history.steps)
        # Only the folder's one owner may write them.
        self._keeps_steps = scheduler.backend is not None and scheduler.shard is None
        self.search.on_step = self._keep

    def keep_steps(self) -> None:
        """For the folder's owner: save the steps that a replay worked out, and later ones."""
        self._keeps_steps = True
        for position, step in enumerate(self.search.history.steps):
            if position >= self._saved:
                self._keep(position, step)

    def _keep(self, position: int, step: Step) -> None:
        if self._keeps_steps:
            record = {"position": position} | to_record(step)
            self.scheduler.journal.append(
                [(self.key("steps"), self._serial, self._serial + 1, record)]
            )
            self._serial += 1

    def prepare(self) -> None:
        self._connect(1)
        self.scheduler.prepare(Runs(self._simulation, self.case.plan.signs, []))

    def _simulate(self, stretches: list[Stretch]) -> list[Outputs]:
        singles = [
            own._replace(start=index, stop=index + 1)
            for own in stretches
            for index in range(own.start, own.stop)
        ]
        runs: list[Outputs] = []
        self._cover(
            Work(
                f"{self.case.runs_key}/round/{digest(stretches, sorted(self.case.outputs))}",
                len(singles),
                f"runs of round {len(self.search.history.experiments) + 1}",
                lambda start, stop: Runs(
                    self._simulation, self.case.plan.signs, singles[start:stop]
                ),
                lambda start, stop, made: runs.extend(made),
                quiet=True,
            )
        )
        self._made += zip(singles, runs, strict=True)
        return runs

    def run(self) -> None:
        history, progress = self.search.history, self.scheduler.progress
        if history.steps and self.scheduler.backend:
            progress.reusing(f"the search so far, with {len(history.answers):,} answers")
        while question := self.search.advance(self._simulate):
            self.tell(self._reply(question))

    def _reply(self, question: Question) -> Reply:
        if not self._keeps_steps:
            raise Unfinished
        if self._utility:
            return self._utility.reply(question)
        self.scheduler.journal.insist()
        reply = self.scheduler.progress.ask(outcome.asked(self.search, question))
        if reply is None:
            raise Unfinished
        return cast(Reply, reply)

    def tell(self, reply: Reply) -> None:
        if reply == "undo" and not self.search.history.answers:
            raise StudyError("undo: this is the first question. Answer a, b, tie or stop.")
        self.search.reply(reply)

    def runs(self) -> Iterator[tuple[int, int, int, dict[str, Any], bool, Outputs]]:
        """Those of its finished rounds, for a table of them."""
        for own, outputs in self._made:
            yield own.design, own.replicate, own.start, own.parameters, True, outputs

    def result(self, seconds: float) -> Answer:
        return outcome.answer(self.case, self.search, seconds)


class CompromiseMeasurement(_CompromiseJob):
    def __init__(self, case: BaseCase, scheduler: Scheduler, folder: Path) -> None:
        super().__init__(case, scheduler, folder)
        self._tally, self._questions = Tally(), Counter[str]()

    def _worth(self, values: dict[str, Any]) -> float:
        assert self._utility is not None
        return self._utility(tradeoff.means(values | self.case.plan.region.fixed))

    @cached_property
    def _optima(self) -> list[dict[str, Any]] | None:
        """None where the truth is unknown. A replay runs none of the user's code."""
        region = self.case.plan.region
        if not (isinstance(self.case.model, Tradeoff) and self.scheduler.backend):
            return None
        if np.prod(region.top + 1.0) > _MOST_LISTED:
            return None
        points = np.array([*itertools.product(*map(range, region.top + 1))])
        designs = list(map(region.values, points[region.contains(points)].tolist()))
        best = max(worths := list(map(self._worth, designs)))
        return [own for own, worth in zip(designs, worths, strict=True) if worth == best]

    def _task_for(self, start: int, stop: int) -> Searches:
        return Searches(self._simulation, self.case.plan, self._utility, self._optima, start, stop)

    def _take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        self._tally += Tally(**value["tally"])
        self._questions.update(value["questions"])

    def prepare(self) -> None:
        self._connect(200)
        self.scheduler.prepare(self._task_for(0, 0))

    def run(self) -> None:
        key, count = self.key("macroreps"), self.case.settings.macroreps or 0
        self._cover(Work(key, count, "macro-replications", self._task_for, self._take))

    def result(self, seconds: float) -> Performance:
        tally, known = self._tally, self._optima is not None
        ranked = sorted((tally.answers or {}).items(), key=lambda item: (-item[1], item[0]))
        answers: list[dict[str, Any]] = [
            {"answer": json.loads(key), "share": tally.share(n)} for key, n in ranked
        ]
        worths = Counter[float]()
        for own, (_, n) in zip(answers, ranked, strict=True) if known else ():
            own["utility"] = self._worth(own["answer"])
            worths[own["utility"]] += n
        finished = tally.macroreps == self.case.settings.macroreps
        return Performance(
            **self.case.heading([]),
            **assembly.measured(tally, known, tolerant=False),
            stopped="interrupted" if not finished else "budget" if tally.undecided else "decided",
            seconds=seconds,
            systems=None,
            answers=answers or None,
            median_questions=_median(self._questions),
            median_utility=_median(worths),
        )


def _median(counts: Counter[Any]) -> float | None:
    return statistics.median(map(float, counts.elements())) if counts else None

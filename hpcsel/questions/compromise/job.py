"""The jobs of a compromise: one search with its questions, or many with a utility to answer."""

import itertools
import json
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from hpcsel.backends.base import Task
from hpcsel.errors import StudyError
from hpcsel.models.forward.runner import RunRange
from hpcsel.models.forward.tasks import NeededRuns, SimulatorTask, needed_runs
from hpcsel.models.outputs import Outputs
from hpcsel.questions.comparison import DialogueJob, Reply
from hpcsel.questions.compromise import outcome, saved
from hpcsel.questions.compromise.history import PairQuestion, Step, to_record
from hpcsel.questions.compromise.procedures.base import CompromiseProcedure
from hpcsel.questions.compromise.search import Search
from hpcsel.questions.compromise.settings import LIMITS, CompromiseCase
from hpcsel.questions.compromise.utility import Utility
from hpcsel.questions.job import Job, KeptRun, Measurement
from hpcsel.questions.result import Result
from hpcsel.replication.macroreps import Macroreps, Tally
from hpcsel.replication.scheduler import Scheduler, Unfinished, Work
from hpcsel.system.hashing import digest

_MOST_LISTED = 100_000  # designs of the built-in model, to find its optimum


def job_for(case: CompromiseCase, scheduler: Scheduler) -> Job:
    return (CompromiseMeasurement if case.settings.macroreps else CompromiseAnswer)(case, scheduler)


class _CompromiseJob(Job):
    """What an answer and a measurement share: the utility that may reply for a person."""

    case: CompromiseCase

    def prepare(self) -> None:
        if self.case.utility:
            self.case.utility.function.load()  # a fault in it shows before any run
        super().prepare()


class CompromiseAnswer(_CompromiseJob, DialogueJob):
    """One search. Its steps are journalled, so that it goes on where a person left it."""

    sends_runs = True

    def __init__(self, case: CompromiseCase, scheduler: Scheduler) -> None:
        super().__init__(case, scheduler)
        # Searches that differ only in their limits have runs in common.
        unlimited = case.path_identity(**dict.fromkeys(LIMITS, 0))
        self.runs_group = digest(case.runs_key, unlimited, str(case.settings.goal.utility))
        self.search = Search(self.case.procedure, self.seed)
        self._made: list[tuple[RunRange, Outputs]] = []
        own = saved.SavedSearch(scheduler.journal, case.answer_key)
        self._forerunners = [saved.SavedSearch(scheduler.journal, key) for key in case.forerunners]
        taken = saved.steps_to_take_up(own, self._forerunners)
        self.search.history.steps = taken or own.steps
        self._serial, self._saved = own.records, 0 if taken else len(own.steps)
        # Only the folder's one owner may write them.
        self._keeps_steps = scheduler.backend is not None and scheduler.shard is None
        self.search.on_step = self._keep

    @property
    def state(self) -> tuple[bool, bool, bool]:
        return bool(self.search.question), bool(self.search.history.answers), self.search.done

    def keep_steps(self) -> None:
        self._keeps_steps = True
        self._keep(self._saved, *self.search.history.steps[self._saved :])

    def _keep(self, position: int, *steps: Step) -> None:
        if self._keeps_steps:
            key, records = saved.steps_key(self.case.answer_key), []
            for at, step in enumerate(steps):
                record = {"position": position + at} | to_record(step)
                records.append((key, self._serial + at, self._serial + at + 1, record))
            self.scheduler.journal.append(records)
            self._serial, self._saved = self._serial + len(steps), position + len(steps)

    def warm_up(self) -> Task:
        return NeededRuns(self.simulation, [])

    def _simulate(self, run_ranges: list[RunRange]) -> list[Outputs]:
        key, singles = saved.round_key(self.case, run_ranges), saved.single_runs(run_ranges)
        if self._forerunners and self.scheduler.backend:
            self._copy_earlier_runs(key, singles)
        runs: list[Outputs] = []
        self.cover(
            Work(
                key,
                len(singles),
                f"runs of round {len(self.search.history.experiments) + 1}",
                lambda start, stop: NeededRuns(self.simulation, singles[start:stop]),
                lambda start, stop, made: runs.extend(made),
                quiet=True,
            )
        )
        self._made += zip(singles, runs, strict=True)
        return runs

    @cached_property
    def _earlier_runs(self) -> dict[str, Outputs]:
        case, journal = self.case, self.scheduler.journal
        return dict(run for own in self._forerunners for run in saved.runs_of(case, journal, own))

    def _copy_earlier_runs(self, key: str, singles: list[RunRange]) -> None:
        """Give a round the runs that a forerunner made in another, such as those of its choice."""
        journal = self.scheduler.journal
        journal.append(
            [
                (key, place, place + 1, [run])
                for start, stop, read in journal.pieces(key, len(singles))
                for place in range(start, stop)
                if not read and (run := self._earlier_runs.get(digest(singles[place])))
            ]
        )

    def run(self) -> None:
        history, progress = self.search.history, self.scheduler.progress
        if self._keeps_steps:
            self.keep_steps()
        if history.steps and self.scheduler.backend:
            progress.reusing(f"the search so far, with {len(history.answers):,} answers")
        while question := self.search.advance(self._simulate):
            self.tell(self._reply(question))

    def _reply(self, question: PairQuestion) -> Reply:
        if not self._keeps_steps:
            raise Unfinished
        if self.case.utility:
            return self.case.utility.reply(question)
        self.scheduler.journal.keep_always()
        reply = self.scheduler.progress.ask(outcome.question_entry(self.search, question))
        if reply is None:
            raise Unfinished
        return cast(Reply, reply)

    def tell(self, reply: Reply) -> None:
        if reply == "undo" and not self.search.history.answers:
            raise StudyError("undo: this is the first question. Answer a, b, tie or stop.")
        self.search.reply(reply)

    def kept_runs(self, group: Sequence["CompromiseAnswer"]) -> Iterator[KeptRun]:
        for own, outputs in {digest(run[0]): run for job in group for run in job._made}.values():
            yield own.design, own.replicate, own.start, own.parameters, True, outputs

    def result(self, seconds: float) -> Result:
        return outcome.answer(self.case, self.search, seconds)


@dataclass
class SearchMacroreps(SimulatorTask, Macroreps):
    """Whole searches, one to a macro-replication. Its value has their tally and questions."""

    holds_gil = True

    procedure: CompromiseProcedure
    utility: Utility
    optima: list[dict[str, Any]] | None

    def run(self) -> dict[str, Any]:
        self._questions = Counter[str]()
        return {"tally": super().run(), "questions": dict(self._questions)}

    def tallies(self, macroreps: range) -> Iterator[Tally]:
        with self.runner() as runner:
            if not macroreps:
                runner.warm_up()
                Search(self.procedure, self.simulation.seed)
            for macrorep in macroreps:
                search = Search(self.procedure, self.simulation.seed, macrorep)
                while question := search.advance(partial(needed_runs, runner)):
                    search.reply(self.utility.reply(question))
                history = search.history
                assert history.choice is not None
                answer = self.procedure.region.values(history.choice.point)
                wrong = self.optima is not None and answer not in self.optima
                scores = {"wrong": wrong, "intolerable": wrong, "undecided": history.choice.limited}
                self._questions[str(len(history.answers))] += 1
                counts = {"observations": history.observations}
                yield Tally.of_one(scores | counts, answers={json.dumps(answer): 1})


class CompromiseMeasurement(_CompromiseJob, Measurement):
    """Many searches, which are judged where the model's means are known."""

    runs_a_unit = 200

    def __init__(self, case: CompromiseCase, scheduler: Scheduler) -> None:
        super().__init__(case, scheduler)
        self._questions = Counter[str]()

    def _true_utility(self, values: dict[str, Any]) -> float:
        means = self.case.model.true_means(values | self.case.procedure.region.fixed)
        assert self.case.utility is not None and means is not None
        return self.case.utility(means)

    @cached_property
    def _optima(self) -> list[dict[str, Any]] | None:
        """The truly best designs, or None if unknown, as in a replay, which runs no user's code."""
        model, region = self.case.model, self.case.procedure.region
        known = self.scheduler.backend and model.true_means(model.designs[0])
        if not known or np.prod(region.top + 1.0) > _MOST_LISTED:
            return None
        points = np.array([*itertools.product(*map(range, region.top + 1))])
        designs = list(map(region.values, points[region.contains(points)].tolist()))
        best = max(utilities := list(map(self._true_utility, designs)))
        return [own for own, utility in zip(designs, utilities, strict=True) if utility == best]

    @property
    def knows_truth(self) -> bool:
        return self._optima is not None

    def task_for(self, start: int, stop: int) -> Task:
        assert self.case.utility is not None
        question = self.case.procedure, self.case.utility, self._optima
        return SearchMacroreps(self.simulation, *question, start=start, stop=stop)

    def take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        super().take(start, stop, value["tally"])
        self._questions.update(value["questions"])

    def details(self) -> dict[str, Any]:
        details, utilities = super().details(), Counter[float]()
        for own in details["answers"] or () if self.knows_truth else ():
            own["utility"] = self._true_utility(own["answer"])
            utilities[own["utility"]] += round(own["share"] * self.tally.macroreps)
        medians = {
            "median_questions": _median(self._questions),
            "median_utility": _median(utilities),
        }
        return details | medians


def _median(counts: Counter[Any]) -> float | None:
    return statistics.median(map(float, counts.elements())) if counts else None

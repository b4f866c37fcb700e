"""The work of a case of one long run."""

import json
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

from hpcsel import assembly
from hpcsel.backends.local import Local
from hpcsel.execution.job import BaseJob
from hpcsel.execution.scheduler import Scheduler, Work
from hpcsel.execution.simulation import watching
from hpcsel.forward.functions import Function, check_signature
from hpcsel.longrun.case import LongCase
from hpcsel.longrun.generators import Generator
from hpcsel.longrun.judges import Judge, judge_of
from hpcsel.longrun.plan import Outcome, Plan, Play
from hpcsel.longrun.programs import Command
from hpcsel.longrun.relay import Relay
from hpcsel.longrun.stream import Request, Source
from hpcsel.longrun.tasks import Macroreps, OneRun, WarmUp
from hpcsel.models.forward import ForwardModel
from hpcsel.results import Answer, Design, Performance
from hpcsel.tally import Tally

_SNAPSHOT_SECONDS = 5.0


def source_of(case: LongCase, scheduler: Scheduler) -> Source:
    if not isinstance(model := case.model, ForwardModel):
        return model
    if isinstance(simulator := model.simulator(), Function):
        check_signature(simulator.load())
        return Generator(simulator, case.design)
    failures = str(scheduler.out / "failures") if scheduler.out else None
    return Command(simulator, case.design, case.cpus, model.running.timeout, failures)


class _LongJob(BaseJob):
    case: LongCase
    _arguments: tuple[Source, Request, Plan, int]

    def prepare(self) -> None:
        case = self.case
        self._arguments = source_of(case, self.scheduler), case.request, case.plan, self.seed
        if isinstance(case.model, ForwardModel):
            self.scheduler = watching(case, self.scheduler, 1)
        self.scheduler.prepare(WarmUp(*self._arguments))


class LongMeasurement(_LongJob):
    tally = Tally()

    @cached_property
    def _judge(self) -> Judge | None:
        return judge_of(self.case.model, self.case.plan, self.case.request)

    def _task_for(self, start: int, stop: int) -> Macroreps:
        return Macroreps(*self._arguments, judge=self._judge, start=start, stop=stop)

    def _take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        self.tally += Tally(**value)

    def run(self) -> None:
        key, count = self.key("macroreps"), self.case.settings.macroreps or 0
        self.scheduler.cover(Work(key, count, "macro-replications", self._task_for, self._take))

    def result(self, seconds: float) -> Performance:
        tally, case = self.tally, self.case
        finished, notes = tally.macroreps == case.settings.macroreps, []
        if tally.undecided:
            notes.append(
                f"{tally.undecided:,} of the runs ended undecided. Without macroreps, a result "
                "says why."
            )
        ranked = sorted((tally.answers or {}).items(), key=lambda item: (-item[1], item[0]))
        tolerant = any(target.tolerance for target in getattr(case.plan, "targets", ()))
        return Performance(
            **case.heading(notes),
            **assembly.measured(tally, self._judge is not None, tolerant),
            stopped="interrupted" if not finished else "budget" if tally.undecided else "decided",
            seconds=seconds,
            systems=None,
            answers=[{"answer": json.loads(key), "share": tally.share(n)} for key, n in ranked]
            or None,
        )


class LongAnswer(_LongJob):
    """A model's state cannot be saved, so an unfinished run starts again from its seed."""

    _outcome: Outcome | None = None
    _play: Play | None = None

    def prepare(self) -> None:
        # One run gains nothing from other processes, and here it can be watched.
        if isinstance(backend := self.scheduler.backend, Local):
            self.scheduler = replace(self.scheduler, backend=backend.alone())
        super().prepare()

    def _watch(self, play: Play) -> None:
        self._play, began = play, time.monotonic()
        due = began + _SNAPSHOT_SECONDS

        def on_progress() -> None:
            nonlocal due
            limit = min(self.case.plan.budget, self.case.plan.cap)
            self.scheduler.progress.update(
                play.observations, limit if limit < 2**62 else None, "observations"
            )
            if (now := time.monotonic()) > due:
                due = now + max(_SNAPSHOT_SECONDS, (now - began) / 4)
                self._keep(play)

        play.on_progress = on_progress

    def _keep(self, play: Play) -> None:
        self.scheduler.journal.append([(self.key("so-far"), 0, play.observations, play.outcome())])

    def _task_for(self, start: int, stop: int) -> OneRun:
        inline = self.scheduler.backend and self.scheduler.backend.inline
        relay = Relay(path) if (path := self.scheduler.progress.relay) else None
        return OneRun(*self._arguments, watcher=self._watch if inline else relay)

    def _take(self, start: int, stop: int, value: Outcome) -> None:
        self._outcome = value

    def run(self) -> None:
        try:
            self.scheduler.cover(Work(self.key("answer"), 1, "runs", self._task_for, self._take))
        except KeyboardInterrupt:
            if self._play:
                self._outcome = self._play.outcome()
                self._keep(self._play)
            raise

    def _so_far(self) -> Outcome:
        if (relay := self.scheduler.progress.relay) and (outcome := Relay(relay).read()):
            return outcome
        records = self.scheduler.journal.records(self.key("so-far"))
        if records and records[0].read:
            return records[0].read()
        nothing: Outcome = {"designs": [], "selected": [], "undecided": [], "warnings": []}
        return nothing | {"stopped": "interrupted", "observations": 0}

    def result(self, seconds: float) -> Answer:
        outcome = dict(self._outcome or self._so_far())
        outcome["designs"] = [
            Design(**own | {"parameters": self.case.design | own.get("parameters", {})})
            for own in outcome["designs"]
        ]
        return Answer(
            **outcome | self.case.heading(outcome["warnings"]),
            seconds=seconds,
            selected_count=len(outcome["selected"]),
            undecided_count=len(outcome["undecided"]),
        )

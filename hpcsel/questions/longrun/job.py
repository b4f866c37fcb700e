"""The jobs on one long run: its answer, its measurement, and a pilot of its first rows."""

import json
import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hpcsel.backends.base import Task
from hpcsel.backends.local import Local
from hpcsel.models.base import StreamModel
from hpcsel.models.builtin.compiled import BuiltinStreamModel, KernelStream
from hpcsel.models.forward.runner import RunRange, Simulation
from hpcsel.models.forward.seeds import seed_of
from hpcsel.models.forward.tasks import end_session, endings_of, runner_for
from hpcsel.models.stream import Request, Stream
from hpcsel.questions.job import Job, Measurement, simulation_of
from hpcsel.questions.longrun.case import PILOT_ROWS, LongCase
from hpcsel.questions.longrun.procedure import LongProcedure, Outcome, RunControl
from hpcsel.questions.longrun.record import RunRecord
from hpcsel.questions.pilot import pilot_report, pilot_run, simulator_report
from hpcsel.questions.procedure import NO_LIMIT
from hpcsel.questions.result import Result, result
from hpcsel.replication.macroreps import Macroreps, Tally
from hpcsel.replication.progress import Relay
from hpcsel.replication.scheduler import Scheduler, Work
from hpcsel.store.checkpoint import Checkpoint

_SNAPSHOT_SECONDS = 5.0
# Whether an outcome is wrong, and whether by more than the tolerances.
Judge = Callable[[Outcome], tuple[bool, bool]]


def _resumed(
    control: RunControl, stream: KernelStream, checkpoint: Checkpoint
) -> Callable[[], None]:
    """Bring a new control to any saved state, and return the call that saves the next."""
    shared = {"procedure": control.procedure, "stream": stream, "count": control.count}
    if saved := checkpoint.load(shared):
        stream.arguments, attributes = saved
        vars(control).update(attributes)

    def state() -> Any:
        attributes = {name: own for name, own in vars(control).items() if not callable(own)}
        return stream.arguments, attributes

    return partial(checkpoint.keep, state, shared)


@dataclass
class LongTask(Task):
    """A task on long runs. Looks are made in NumPy, so even a compiled model's needs a process."""

    recallable = True

    model: StreamModel | None
    simulation: Simulation | None  # in place of the model, for a simulator
    design: dict[str, Any]
    request: Request
    procedure: LongProcedure
    seed: int

    @property
    def calls_simulator(self) -> bool:
        return self.simulation is not None and self.simulation.in_process

    def endings(self) -> dict[str, Callable[[], None]]:
        return endings_of(self.simulation)

    def check(self) -> None:
        if self.cancelled:
            raise CancelledError

    @contextmanager
    def stream(self, macrorep: int) -> Iterator[Stream]:
        with ExitStack() as stack:
            if self.simulation is None:
                assert self.model is not None
                stream = self.model.stream(self.request, self.seed, macrorep)
            else:
                runner = stack.enter_context(runner_for(self.simulation, lambda: self.cancelled))
                stream = runner.stream(self.design, self.request, macrorep)
            yield stack.enter_context(closing(stream))

    def progress_callback(self, control: RunControl) -> Callable[[], None]:
        return self.check

    def outcome(
        self, macrorep: int, plotted: bool, checkpoint: Checkpoint | None = None
    ) -> Outcome:
        """Run the procedure on a macro-replication's stream."""
        with self.stream(macrorep) as stream:
            control = self.procedure.start(stream, plotted)
            if checkpoint and isinstance(stream, KernelStream):
                control.at_rest = _resumed(control, stream, checkpoint)
            control.on_progress = self.progress_callback(control)
            control.run()
        return control.outcome()


@dataclass
class OneRun(LongTask):
    """The answer. In the driver's thread a `watcher` may follow it, and elsewhere a `relay`."""

    watcher: Callable[[RunControl], Callable[[], None]] | None = field(default=None, repr=False)
    relay: Relay | None = None
    checkpoint: Checkpoint | None = None

    def progress_callback(self, control: RunControl) -> Callable[[], None]:
        if self.watcher:
            return self.watcher(control)
        return self.relay.watching(control.outcome, self.check) if self.relay else self.check

    def run(self) -> Outcome:
        return self.outcome(0, plotted=True, checkpoint=self.checkpoint)


class LongWarmUp(OneRun):
    """Compiles, or loads, the kernels of a built-in model."""

    def run(self) -> Outcome:
        self.procedure = replace(self.procedure, budget=64)
        return super().run() if isinstance(self.model, BuiltinStreamModel) else {}


@dataclass
class LongMacroreps(LongTask, Macroreps):
    """Whole macro-replications, each one long run."""

    judge: Judge | None

    def tallies(self, macroreps: range) -> Iterator[Tally]:
        for first in range(0, len(macroreps), 256):
            outcomes = [self.outcome(own, plotted=False) for own in macroreps[first : first + 256]]
            verdicts = list(map(self.judge, outcomes)) if self.judge else []
            scores = {
                "observations": [own["observations"] for own in outcomes],
                "wrong": [wrong for wrong, _ in verdicts],
                "intolerable": [intolerable for _, intolerable in verdicts],
                "undecided": [own["stopped"] != "decided" for own in outcomes],
            }
            answers = Counter(json.dumps(own["answer"]) for own in outcomes if "answer" in own)
            yield Tally.of(scores, answers=dict(answers))


class _LongJob(Job):
    """What an answer and a measurement share: their tasks' fields, and the warm-up."""

    case: LongCase

    def arguments(self) -> tuple[Any, Any, Any, Any, Any, int]:
        """The fields that all its tasks have."""
        case = self.case
        model = None if case.model.is_simulator else case.model
        simulation = self.simulation if case.model.is_simulator else None
        return model, simulation, case.design, case.request, case.procedure, self.seed

    def warm_up(self) -> Task:
        return LongWarmUp(*self.arguments())


class LongMeasurement(_LongJob, Measurement):
    """Many long runs, which are judged where the model is built in."""

    @abstractmethod
    def judge_for(self, model: BuiltinStreamModel) -> Judge | None:
        """A function that judges outcomes, or None if the model's exact values are too few."""

    @cached_property
    def _judge(self) -> Judge | None:
        model = self.case.model
        return self.judge_for(model) if isinstance(model, BuiltinStreamModel) else None

    @property
    def knows_truth(self) -> bool:
        return self._judge is not None

    def task_for(self, start: int, stop: int) -> Task:
        return LongMacroreps(*self.arguments(), judge=self._judge, start=start, stop=stop)


class LongAnswer(_LongJob):
    """One long run. Only a built-in model's state can be saved, so any other starts again."""

    _outcome: Outcome | None = None
    _control: RunControl | None = None

    def prepare(self) -> None:
        # One run gains nothing from other processes, and here it can be watched.
        if isinstance(backend := self.scheduler.backend, Local):
            self.scheduler = replace(self.scheduler, backend=backend.alone())
        super().prepare()

    def _watch(self, control: RunControl) -> Callable[[], None]:
        """A callback that shows the run's progress, and now and then saves its outcome so far."""
        self._control, began = control, time.monotonic()
        due = began + _SNAPSHOT_SECONDS

        def on_progress() -> None:
            nonlocal due
            total = limit if (limit := self.case.procedure.limit) < NO_LIMIT else None
            self.scheduler.progress.update(control.observations, total, "observations")
            if (now := time.monotonic()) > due:
                due = now + max(_SNAPSHOT_SECONDS, (now - began) / 4)
                self._keep(control)

        return on_progress

    def _keep(self, control: RunControl) -> None:
        record = self.key("so-far"), 0, control.observations, control.outcome()
        self.scheduler.journal.append([record])

    def _task_for(self, checkpoint: Checkpoint | None, start: int, stop: int) -> OneRun:
        watcher = self._watch if self.scheduler.inline else None
        return OneRun(*self.arguments(), watcher, self.scheduler.progress.relay, checkpoint)

    def _take(self, start: int, stop: int, value: Outcome) -> None:
        self._outcome = value

    def run(self) -> None:
        try:
            with self.checkpoint() as checkpoint:
                task_for = partial(self._task_for, checkpoint)
                self.cover(Work(self.key("answer"), 1, "runs", task_for, self._take))
        except KeyboardInterrupt:
            if self._control:
                self._outcome = self._control.outcome()
                self._keep(self._control)
            raise

    def _so_far(self) -> Outcome:
        if (relay := self.scheduler.progress.relay) and (outcome := relay.read()):
            return outcome
        records = self.scheduler.journal.records(self.key("so-far"))
        if records and records[0].read:
            return records[0].read()
        nothing: Outcome = {"designs": [], "selected": [], "undecided": [], "warnings": []}
        return nothing | {"stopped": "interrupted", "observations": 0}

    def result(self, seconds: float) -> Result:
        outcome = self._outcome or self._so_far()
        designs: Any = [
            {"parameters": self.case.design | own.get("parameters", {})}
            | {key: own[key] for key in ("n", "mean", "interval")}
            for own in outcome["designs"]
        ]
        return result(self.case, seconds=seconds, **{**outcome, "designs": designs})


def try_rows(case: LongCase, workers: int | None) -> Result:
    """Read the first rows of a run: a simulator's twice with one seed, and once with another."""
    job = LongAnswer(case, Scheduler())
    simulated = case.model.is_simulator
    runs, cells = [], []
    if simulated:
        job.simulation = simulation_of(case, job.scheduler, isolated=False)
    with ExitStack() as stack:
        stack.callback(end_session, job.scheduler.session)
        for macrorep in (0, 0, 1) if simulated else (0,):
            began = time.perf_counter()
            with OneRun(*job.arguments()).stream(macrorep) as stream:
                if capacities := case.start_capacities():
                    stream.change(capacities, clear=False)
                run = RunRecord(stream, lambda rows: None)
                run.extend_to(PILOT_ROWS)
            totals, weights = run.cells()
            cells.append(totals)
            means = (totals.sum(1) / np.maximum(weights.sum(1), 1e-300)).tolist()
            run_range = RunRange(0, 0, macrorep, macrorep + 1, case.first_designs()[0])
            seed = seed_of(job.seed, macrorep, 1, 0, 0, 0)
            outputs = dict(zip(stream.measures, means, strict=True))
            runs.append(pilot_run(run_range, seed, outputs, began))
    report = pilot_report(case, runs, stream.notes)
    if not simulated:
        return report
    verdict = "unrepeatable" if not np.array_equal(cells[0], cells[1]) else "honoured"
    if verdict == "honoured" and np.array_equal(cells[0], cells[2]):
        fixed = set(stream.measures) <= set(getattr(case.procedure, "deterministic", ()))
        verdict = "deterministic" if fixed else "ignored"
    seconds = min(own["seconds"] for own in runs) / run.n
    return report | simulator_report(case, runs, verdict, seconds, 1, stream.notes)

"""The work of one case: an answer, or a measurement by macro-replications."""

import json
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from hpcsel.backends.base import Task
from hpcsel.errors import RunError, StudyError
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.forward.provenance import Provenance
from hpcsel.models.forward.runner import Simulation
from hpcsel.models.function import global_state
from hpcsel.models.outputs import MissingOutput, Outputs
from hpcsel.questions.case import Case
from hpcsel.questions.result import Result, result
from hpcsel.replication.macroreps import Tally
from hpcsel.replication.scheduler import Scheduler, Unfinished, Work
from hpcsel.store.checkpoint import Checkpoint
from hpcsel.system.hashing import digest
from hpcsel.system.threads import limited_threads

# stream, replicate, index, parameters, whether an answer rests on it, outputs
KeptRun = tuple[int, int, int, dict[str, Any], bool, Outputs]


class Job(ABC):
    """The work of one case. It keeps what it has so far, so that it has a result at any time."""

    runs_a_unit = 1  # about, in a unit of its tasks' work
    # Its tasks are bare runs, so a worker's thread can wait while another process makes them.
    sends_runs = False
    # Jobs with the same one share their runs. None if the journal has no single runs.
    runs_group: Hashable = None
    simulation: Simulation  # set by `prepare`, if the model is a simulator

    def __init__(self, case: Case, scheduler: Scheduler) -> None:
        self.case, self.scheduler, self.seed = case, scheduler, case.settings.seed

    @abstractmethod
    def warm_up(self) -> Task:
        """A task that makes no runs, but loads and compiles what its others will need."""

    @abstractmethod
    def run(self) -> None:
        """Do the work. It raises Unfinished if the rest is not this process's to do."""

    @abstractmethod
    def result(self, seconds: float) -> Result:
        """The result as it stands."""

    def variances(self) -> dict[str, list[float | None]]:
        """The variance of one run, by output and design, where it knows that."""
        return {}

    def remarks(self) -> list[str]:
        """What the user should know while it runs, such as a near tie."""
        return []

    def kept_runs(self, group: Sequence[Any]) -> Iterator[KeptRun]:
        """After a replay, the runs of the jobs in its `runs_group`."""
        return iter(())

    def prepare(self) -> None:
        """Compile, and start the workers: the part that a result's seconds leave out."""
        if self.case.model.is_simulator:
            self._watch_simulator()
            isolated = self.sends_runs and not self.scheduler.inline
            self.simulation = simulation_of(self.case, self.scheduler, isolated)
        self.scheduler.prepare(self.warm_up())

    def _watch_simulator(self) -> None:
        """From now on, notice changes to its files, and tell the journal what runs cost."""
        case, journal = self.case, self.scheduler.journal
        provenance = Provenance(case.model, case.runs_key, journal)
        provenance.check(self.scheduler.out or "the journal")
        for warning in case.model.warnings():
            logging.getLogger("hpcsel").warning("%s", warning)

        def on_return(seconds: float, units: int) -> None:
            provenance.watch()
            journal.note_cost(seconds, units * self.runs_a_unit)

        self.scheduler = replace(self.scheduler, on_return=on_return)

    def key(self, *parts: object) -> str:
        """The journal's key for this case's records of one kind."""
        return "/".join(map(str, (self.case.answer_key, *parts)))

    @contextmanager
    def as_a_worker(self) -> Iterator[None]:
        """A block whose runs in this thread keep to their cores, and spare global generators."""
        backend, model = self.scheduler.backend, self.case.model
        if not (backend and backend.inline and model.is_simulator and not model.is_program):
            yield
            return
        with global_state.restored(), limited_threads(self.case.cpus, backend.dedicated):
            yield

    def cover(self, work: Work) -> None:
        """Have the scheduler do some work."""
        with self.as_a_worker():
            self.scheduler.cover(work)

    @contextmanager
    def checkpoint(self) -> Iterator[Checkpoint | None]:
        """The answer's checkpoint, if there is a folder. It goes once the block has finished."""
        out, journal = self.scheduler.out, self.scheduler.journal
        checkpoint = Checkpoint(out, self.case.answer_key) if out else None
        if checkpoint and checkpoint.exists() and not journal.records(self.key("answer")):
            self.scheduler.progress.reusing("a checkpoint")
        yield checkpoint
        if checkpoint:
            checkpoint.discard()

    def replay(self) -> Result:
        """With no backend: the result that the journal holds, up to any run that is at fault."""
        faults = []
        # A rule that was passed from Python is not in the folder, so its replay ends early.
        with suppress(Unfinished, StudyError):
            try:
                self.run()
            except (RunError, MissingOutput) as error:
                faults.append(f"The saved runs go no further: {error}")
        found = self.result(0.0)
        return found | {"warnings": faults + found["warnings"]}


def simulation_of(case: Case, scheduler: Scheduler, isolated: bool) -> Simulation:
    """What workers need of a simulator. One that is timed, retried or set aside is `isolated`."""
    model: ForwardModel = case.model
    running, simulator = model.running, model.simulator()
    isolated |= bool(running.timeout or running.retries or running.on_failure != "stop")
    required = sorted({*case.outputs, *(model.keep or ())})
    return Simulation(
        simulator=simulator,
        seed=case.settings.seed,
        k=case.most_designs,
        required=frozenset(required),
        wanted=case.outputs,
        instead=case.instead,
        timeout=running.timeout,
        retries=running.retries,
        cpus=running.cpus,
        layout=simulator.check(model.designs, scheduler.inline),
        isolated=isolated,
        failures=str(scheduler.out.absolute() / "failures") if scheduler.out else None,
        backend=scheduler.backend.name if scheduler.backend else "",
        session=scheduler.session,
        key=digest(
            case.runs_key, case.fingerprint, required, case.instead, isolated, repr(running)
        ),
        has_added=case.has_added,
    )


class Measurement(Job):
    """Repeats an answer `macroreps` times, and adds up how often it is right and what it costs."""

    tally = Tally()

    @abstractmethod
    def task_for(self, start: int, stop: int) -> Task:
        """The task for a range of macro-replications, whose value `take` is given."""

    @property
    @abstractmethod
    def knows_truth(self) -> bool:
        """Whether the answers are judged."""

    @property
    def has_tolerance(self) -> bool:
        return False

    def details(self) -> dict[str, Any]:
        """The result's fields that depend on the question."""
        return {"answers": self.answers(lambda key: {"answer": json.loads(key)})}

    @property
    def macroreps(self) -> int:
        return self.case.settings.macroreps or 0

    def warm_up(self) -> Task:
        return self.task_for(0, 0)

    def take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        self.tally += Tally(**value)

    def run(self) -> None:
        key, unit = self.key("macroreps"), "macro-replications"
        self.cover(Work(key, self.macroreps, unit, self.task_for, self.take))

    def one_by_one(self, measure: Callable[[int], Tally]) -> None:
        """In place of `run`, where each macro-replication is itself spread over the workers."""
        key, journal = self.key("macroreps"), self.scheduler.journal
        for start, stop, read in journal.pieces(key, self.macroreps):
            if read:
                self.take(start, stop, read())
                continue
            for macrorep in range(start, stop):
                with suppress(Unfinished):  # a shard goes on to its part of the next
                    self.tally += (tally := measure(macrorep))
                    if self.scheduler.backend:
                        journal.append([(key, macrorep, macrorep + 1, vars(tally))])
        if self.tally.macroreps < self.macroreps:
            raise Unfinished

    def answers(self, describe: Callable[[str], dict[str, Any]]) -> list[dict[str, Any]] | None:
        """The answers that were given, the commonest first."""
        ranked = sorted((self.tally.answers or {}).items(), key=lambda item: (-item[1], item[0]))
        return [describe(key) | {"share": self.tally.share(n)} for key, n in ranked] or None

    def result(self, seconds: float) -> Result:
        tally = self.tally
        known, each = self.knows_truth and tally.macroreps > 0, tally.share(tally.observations)
        right, tolerable = tally.macroreps - tally.wrong, tally.macroreps - tally.intolerable
        finished = tally.macroreps == self.macroreps
        stopped, notes = self.case.ending(finished, tally.undecided, each or 0)
        return result(
            self.case,
            [*tally.warnings, *notes],
            stopped=stopped,
            seconds=seconds,
            macroreps=tally.macroreps,
            coverage=tally.share(right) if known else None,
            coverage_interval=list(tally.interval(right)) if known else None,
            coverage_within_tolerance=tally.share(tolerable)
            if known and self.has_tolerance
            else None,
            undecided_share=tally.share(tally.undecided),
            mean_observations=each,
            observations_se=tally.standard_error(),
            observation_quantiles=tally.quantiles(),
            **self.details(),
        )

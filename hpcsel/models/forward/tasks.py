"""A simulator's tasks, and what a worker keeps between them, such as a persistent program."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence, Set
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from hpcsel.backends.base import Task
from hpcsel.errors import RunError
from hpcsel.models.forward.runner import MadeRuns, Runner, RunRange, Simulation
from hpcsel.models.outputs import Outputs
from hpcsel.system.reaper import Reaper


@dataclass
class _Session:
    """What a worker keeps for one command or call of the user's."""

    reaper: Reaper = field(default_factory=Reaper)
    idle: dict[int, Runner] = field(default_factory=dict)  # by thread
    busy: int = 0
    folders: set[str] = field(default_factory=set)  # of failures, which the user may not hear of


_changed = threading.Condition()
_sessions: dict[str, _Session] = {}
_ended: deque[str] = deque(maxlen=1000)  # a task may arrive after its session's end


@contextmanager
def runner_for(simulation: Simulation, cancelled: Callable[[], bool]) -> Iterator[Runner]:
    """This thread's runner for a simulation. It is kept for the thread's next task."""
    name, thread = simulation.session, threading.get_ident()
    with _changed:
        if name in _ended:
            raise CancelledError
        session = _sessions.get(name) or _sessions.setdefault(name, _Session())
        runner, session.busy = session.idle.pop(thread, None), session.busy + 1
    try:
        if runner and runner.simulation.key != simulation.key and not runner.take_on(simulation):
            runner.close()
            runner = None
        runner = runner or simulation.simulator.runner(simulation, session.reaper)
        runner.cancelled = cancelled
        runner.resume()
        yield runner
    finally:
        if runner and name in _ended:
            runner.close()
        with _changed:
            if runner:
                session.idle[thread] = runner
                session.folders |= runner.unreported
            session.busy -= 1
            _changed.notify_all()


def end_session(name: str, reported: Set[str] = frozenset()) -> None:
    """Close a session's runners, once its tasks are recalled. Only `reported` folders stay."""
    _ended.append(name)
    _close_session(name, reported)


def _close_session(name: str, reported: Set[str] = frozenset()) -> None:
    """The same for a session that may go on, as when its worker rejoins a scheduler."""
    with _changed:
        if (session := _sessions.pop(name, None)) is None:
            return
        # A function in another thread cannot be stopped, and has no process to end.
        _changed.wait_for(lambda: not session.busy, 1 if session.reaper.is_started else 0)
        runners = list(session.idle.values())
    try:
        with ThreadPoolExecutor(len(runners) or 1) as pool:
            list((pool.map if runners[1:] else map)(lambda runner: runner.close(), runners))
    finally:
        for folder in session.folders - reported:
            session.reaper.watch(folder)
        session.reaper.dismiss()


def endings_of(simulation: Simulation | None) -> dict[str, Callable[[], None]]:
    return {simulation.session: partial(_close_session, simulation.session)} if simulation else {}


@dataclass
class SimulatorTask(Task):
    """A task that calls a simulator."""

    recallable = True

    simulation: Simulation

    @property
    def holds_gil(self) -> bool:
        return self.simulation.in_process

    def traced(self) -> Task | None:
        own = self.simulation
        return replace(self, simulation=own.with_isolation()) if own.in_process else None

    def endings(self) -> dict[str, Callable[[], None]]:
        return endings_of(self.simulation)

    def runner(self) -> AbstractContextManager[Runner]:
        return runner_for(self.simulation, lambda: self.cancelled)


@dataclass
class ForwardRuns(SimulatorTask):
    """Runs that may not all be needed, so a failure is returned, and not raised."""

    run_ranges: Sequence[RunRange]
    seconds: float = math.inf  # after which the rest is handed back

    def run(self) -> list[MadeRuns]:
        with self.runner() as runner:
            if not self.run_ranges:
                runner.warm_up()
            made = runner.batch(self.run_ranges, self.seconds)
            runner.unreported |= {f.folder for _, f, _ in made if f and f.folder}
            return made

    def units_in(self, value: list[MadeRuns]) -> int:
        return sum(len(made.runs) + bool(made.failure) for made in value)


@dataclass
class NeededRuns(SimulatorTask):
    """Runs that are all needed, so any failure is raised. The task's value is their outputs."""

    run_ranges: Sequence[RunRange]

    def run(self) -> list[Outputs]:
        with self.runner() as runner:
            if not self.run_ranges:
                runner.warm_up()
            return needed_runs(runner, self.run_ranges)


def needed_runs(runner: Runner, run_ranges: Sequence[RunRange]) -> list[Outputs]:
    """Make the runs of designs that are not listed, and raise the first failure."""
    made: list[Outputs] = []
    for run_range in run_ranges:
        runs, failure, _ = runner.run_range(run_range)
        if failure:
            if not (made or runs):
                runner.simulation.require_goal_outputs(failure)
            raise RunError(failure.unlisted_message)
        made += runs
    return made

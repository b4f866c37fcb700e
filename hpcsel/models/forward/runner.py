"""Making a simulator's runs on a worker, and trying again when one fails."""

from __future__ import annotations

import math
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hpcsel.models.forward.seeds import UNLISTED, seed_of
from hpcsel.models.outputs import Failed, Outputs, complete, require_outputs
from hpcsel.models.stream import Request, Stream
from hpcsel.system.reaper import Reaper


class Simulator(ABC):
    """A simulator in the form that is sent to workers. It must pickle."""

    is_function = False  # it may run within the worker's own process

    @abstractmethod
    def runner(self, simulation: Simulation, reaper: Reaper) -> Runner:
        """A new runner, for one thread of a worker."""

    def check(self, designs: Sequence[dict[str, Any]], inline: bool) -> Any:
        """Look for faults before any run. It may return a `layout` for the simulation."""
        return None


@dataclass(frozen=True)
class Simulation:
    """What a worker needs to make any of a case's runs."""

    simulator: Simulator
    seed: int
    k: int
    required: frozenset[str]
    wanted: Mapping[str, str]  # the goal's outputs, each with the key that names it
    instead: Mapping[str, str]  # for some of those, another that will do in its place
    timeout: float | None
    retries: int
    cpus: int
    layout: Any  # of a design's record, for an @njit function
    isolated: bool  # a function is called in a process of its own
    failures: str | None  # where to keep the folder of a run that fails
    backend: str  # its name, if runs may be made on other hosts
    session: str  # names one command of the user's, or one call
    key: str  # equal within a session if all the rest is
    has_added: bool = False  # its folder has ADDED designs, beside the first k

    @property
    def in_process(self) -> bool:
        return self.simulator.is_function and not self.isolated

    def design_of(self, run_range: RunRange) -> str:
        """A design as messages name it."""
        return f"{run_range.design} " * (self.k != UNLISTED) + str(run_range.parameters)

    def with_isolation(self) -> Simulation:
        return replace(self, isolated=True, key=f"{self.key} isolated")

    def complete(self, outputs: Outputs) -> Outputs:
        """The outputs of a run, which has failed if it lacks a required one."""
        required = self.required
        if self.instead:
            required -= {name for name, other in self.instead.items() if other in outputs}
        return complete(outputs, required)

    def require_goal_outputs(self, failure: Failure) -> None:
        """Raise a StudyError if a function's very first run lacked one of the goal's outputs."""
        if failure.given and self.simulator.is_function:
            require_outputs(self.wanted.items(), failure.given)


class RunRange(NamedTuple):
    """Consecutive runs of one design."""

    design: int
    replicate: int
    start: int
    stop: int
    parameters: dict[str, Any]
    macrorep: int = 0
    assigned: int | None = None  # the stream that a folder has given the design

    @property
    def stream(self) -> int:
        """The number from which the design's random numbers follow."""
        return self.design if self.assigned is None else self.assigned

    def on(self, streams: Sequence[int] | None) -> RunRange:
        """The same runs of the design's stream, if a folder has given the designs theirs."""
        return self._replace(assigned=streams[self.design]) if streams else self


class Series:
    """A design's runs from a RunRange's start, as far as they have been made."""

    __slots__ = ("memo", "run_range", "runs")

    def __init__(self, run_range: RunRange) -> None:
        self.run_range, self.runs = run_range, list[Outputs]()
        self.memo: Any = None  # what the runner has worked out for it


@dataclass(frozen=True)
class Failure:
    """A run whose attempts all failed."""

    design: int
    replicate: int
    index: int
    seed: int
    reason: str
    message: str = ""  # in full, for the user
    details: str = ""
    folder: str | None = None
    given: list[str] | None = None

    @property
    def unlisted_message(self) -> str:
        """The message without the way to repeat the run, which needs a list of designs."""
        lines = self.message.split("\n")
        return "\n".join(own for own in lines if "hpcsel check STUDY" not in own)


class MadeRuns(NamedTuple):
    """The first runs of a RunRange: all, unless one failed or the time ran out."""

    runs: list[Outputs]
    failure: Failure | None = None
    retried: int = 0  # runs that took more than one attempt


def make_in_turn(
    make: Callable[[RunRange, float], MadeRuns], run_ranges: Sequence[RunRange], seconds: float
) -> list[MadeRuns]:
    """Make each range of runs in turn. Those not begun within `seconds` stay empty."""
    until = time.perf_counter() + seconds
    made: list[MadeRuns] = []
    for run_range in run_ranges:
        late = made and time.perf_counter() > until
        made.append(MadeRuns([]) if late else make(run_range, until))
    return made


class Runner(ABC):
    """Makes a simulator's runs in one thread of a worker, and lasts from task to task."""

    is_quick = False  # its runs have proved so quick that `each` is the way to make them

    def __init__(self, simulation: Simulation, reaper: Reaper) -> None:
        self.simulation, self.reaper = simulation, reaper
        self.cancelled: Callable[[], bool] = lambda: False
        self.read_from: dict[str, str] = {}  # where a program's last run gave each output
        self.unreported: set[str] = set()  # failures' folders, which may go with the session

    @abstractmethod
    def attempt(self, run_range: RunRange, index: int, last: bool) -> Outputs:
        """Try a run once, and return its outputs or raise Failed. No retry follows the `last`."""

    def interrupted(self) -> bool:
        """Whether to stop waiting for a run. It may raise an error that ends the study."""
        return self.cancelled()

    def stream(self, design: dict[str, Any], request: Request, macrorep: int) -> Stream:
        """Start one long run, if the model has that use."""
        raise NotImplementedError

    def each(
        self, series: Sequence[Series], turns: Sequence[int], until: float
    ) -> tuple[list[Outputs], Failure | None]:
        """Add a run to each of the series that `turns` names, up to a failure or to that time."""
        raise NotImplementedError

    def take_on(self, simulation: Simulation) -> bool:
        """Serve another simulation from now on, if that is cheaper than a new runner."""
        return False

    def warm_up(self) -> None:  # noqa: B027
        """Load and compile what runs will need, without making one."""

    def resume(self) -> None:  # noqa: B027
        """Get ready for a task. Other code may have run in this process since the last."""

    def close(self) -> None:  # noqa: B027
        pass

    def seed(self, run_range: RunRange, index: int) -> int:
        own, address = self.simulation, (run_range.stream, run_range.replicate, index)
        return seed_of(own.seed, run_range.macrorep, own.k, *address)

    def batch(self, run_ranges: Sequence[RunRange], seconds: float) -> list[MadeRuns]:
        """Make one run at least, and start no other after `seconds`."""
        return make_in_turn(self.run_range, run_ranges, seconds)

    def run_range(
        self, run_range: RunRange, until: float = math.inf, failures: int = 0
    ) -> MadeRuns:
        """Make consecutive runs, with retries. The first has had `failures` already."""
        runs, retried, retries = [], 0, self.simulation.retries
        for index in range(run_range.start, run_range.stop):
            while True:  # with the same seed: another would bias the mean
                if self.cancelled():
                    raise CancelledError
                try:
                    runs.append(self.attempt(run_range, index, failures == retries))
                    break
                except Failed as failed:
                    if (failures := failures + 1) > retries:
                        return MadeRuns(runs, self._failure(run_range, index, failed), retried)
            retried, failures = retried + (failures > 0), 0
            if time.perf_counter() > until:
                break
        return MadeRuns(runs, None, retried)

    def _failure(self, run_range: RunRange, index: int, failed: Failed) -> Failure:
        seed, attempts = self.seed(run_range, index), self.simulation.retries + 1
        heading = (
            f"run {index} of design {self.simulation.design_of(run_range)} {failed.reason}\n"
            f"Its seed is {seed}." + f" All {attempts} attempts with it failed." * (attempts > 1)
        )
        message = f"{heading}\n{failed.details}".rstrip()
        if backend := self.simulation.backend:
            message += (
                f"\nIt ran on {socket.gethostname()}, under {backend}. If it works when repeated, "
                "look at the memory, the files and the environment that it had there."
            )
        told = failed.reason, message, failed.details, failed.folder, failed.given
        return Failure(run_range.design, run_range.replicate, index, seed, *told)

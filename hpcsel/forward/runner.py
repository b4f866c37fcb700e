"""Making runs, and trying again when one fails."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcsel.forward.functions import Function
from hpcsel.forward.outputs import Failed, Outputs
from hpcsel.forward.streams import seed_of
from hpcsel.processes.warden import Warden

if TYPE_CHECKING:
    from hpcsel.forward.program import Program


@dataclass(frozen=True)
class Simulation:
    """What a worker needs to make any of a case's runs."""

    simulator: Function | Program
    seed: int
    k: int
    required: frozenset[str]
    timeout: float | None
    retries: int
    cpus: int
    layout: Any  # of a design's record, for an @njit function
    isolated: bool  # a function is called in a process of its own
    failures: str | None  # where to keep the folder of a run that fails
    session: str  # names one command of the user's, or one call
    key: str  # equal within a session if all the rest is

    @property
    def is_function(self) -> bool:
        return isinstance(self.simulator, Function)

    @property
    def in_process(self) -> bool:
        return self.is_function and not self.isolated


class Stretch(NamedTuple):
    """Consecutive runs of one design."""

    design: int
    replicate: int
    start: int
    stop: int
    parameters: dict[str, Any]
    macrorep: int = 0


@dataclass(frozen=True)
class Failure:
    """A run whose attempts all failed."""

    design: int
    replicate: int
    index: int
    seed: int
    reason: str
    heading: str = ""
    details: str = ""
    folder: str | None = None
    given: list[str] | None = None

    @property
    def message(self) -> str:
        return f"{self.heading}\n{self.details}".rstrip()


class Made(NamedTuple):
    """A stretch's first runs. A failure may have cut it short, or else a lack of time."""

    runs: list[Outputs]
    failure: Failure | None = None
    retried: int = 0  # runs that took more than one attempt


def in_turn(
    make: Callable[[Stretch, float], Made], stretches: Sequence[Stretch], seconds: float
) -> list[Made]:
    until = time.perf_counter() + seconds
    made: list[Made] = []
    for stretch in stretches:
        made.append(Made([]) if made and time.perf_counter() > until else make(stretch, until))
    return made


class Runner(ABC):
    """It serves one thread, and lasts from task to task."""

    def __init__(self, simulation: Simulation, warden: Warden) -> None:
        self.simulation, self.warden = simulation, warden
        self.cancelled: Callable[[], bool] = lambda: False
        self.unreported: set[str] = set()  # failures' folders, which may go with the session

    @abstractmethod
    def attempt(self, stretch: Stretch, index: int, last: bool) -> Outputs:
        """It raises Failed. `last` says that no other attempt would follow."""

    def warm_up(self) -> None:  # noqa: B027
        """Load and compile what runs will need, without making one."""

    def resume(self) -> None:  # noqa: B027
        """Hear that a task begins, after whatever else this process has done."""

    def close(self) -> None:  # noqa: B027
        pass

    def seed(self, stretch: Stretch, index: int) -> int:
        own, address = self.simulation, (stretch.design, stretch.replicate, index)
        return seed_of(own.seed, stretch.macrorep, own.k, *address)

    def batch(self, stretches: Sequence[Stretch], seconds: float) -> list[Made]:
        """It makes one run at least, and starts none after so many seconds."""
        return in_turn(self.stretch, stretches, seconds)

    def stretch(self, stretch: Stretch, until: float = math.inf, failures: int = 0) -> Made:
        """`failures` are those that its first run has had already."""
        runs, retried, retries = [], 0, self.simulation.retries
        for index in range(stretch.start, stretch.stop):
            while True:  # with the same seed: another would bias the mean
                if self.cancelled():
                    raise CancelledError
                try:
                    runs.append(self.attempt(stretch, index, failures == retries))
                    break
                except Failed as failed:
                    if (failures := failures + 1) > retries:
                        return Made(runs, self._failure(stretch, index, failed), retried)
            retried, failures = retried + (failures > 0), 0
            if time.perf_counter() > until:
                break
        return Made(runs, None, retried)

    def _failure(self, stretch: Stretch, index: int, failed: Failed) -> Failure:
        seed, attempts = self.seed(stretch, index), self.simulation.retries + 1
        heading = (
            f"run {index} of design {stretch.design} {stretch.parameters} {failed.reason}\n"
            f"Its seed is {seed}." + f" All {attempts} attempts with it failed." * (attempts > 1)
        )
        told = failed.reason, heading, failed.details, failed.folder, failed.given
        return Failure(stretch.design, stretch.replicate, index, seed, *told)

"""Timed runs of a simulator, as many as fit in a pilot's time."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import wait
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcsel.backends.local import Local
from hpcsel.models.forward.runner import Failure, RunRange
from hpcsel.models.forward.tasks import SimulatorTask, end_session
from hpcsel.models.outputs import Outputs
from hpcsel.questions.case import Case
from hpcsel.questions.cost.estimate import Estimate
from hpcsel.questions.cost.pilot import Pilot
from hpcsel.questions.job import simulation_of
from hpcsel.replication.prefetch import RunConsumer
from hpcsel.replication.scheduler import Scheduler

Address = tuple[int, int, int]  # design, replicate and index
MOST_RUNS = 200_000  # since their outputs are held in memory
_BATCH = 4096
# So many designs get a second run before the others get any, to show the noise.
_REPEATED = 6
# Another hour or another machine changes the time of a run by this factor.
DRIFT = 1.25


class Run(NamedTuple):
    """A pilot run."""

    outputs: Outputs
    seconds: float | None  # None for one that a folder had
    cold: bool  # its time may include loading the simulator


@dataclass
class _SomeRuns(SimulatorTask):
    """Single runs, each timed, for as long as another is likely to end within `seconds`."""

    run_ranges: list[RunRange]
    seconds: float

    def run(self) -> list[tuple[Outputs | Failure, float]]:
        made: list[tuple[Outputs | Failure, float]] = []
        with self.runner() as runner:
            runner.warm_up()
            start = began = time.perf_counter()
            for run_range in self.run_ranges:
                runs, failure, _ = runner.run_range(run_range)
                now = time.perf_counter()
                made.append((failure or runs[0], now - began))
                if failure and failure.folder:
                    runner.unreported.add(failure.folder)
                if (began := now) - start > self.seconds * len(made) / (len(made) + 1):
                    break
        return made


class Sample(ExitStack):
    """A case's first runs, the same as its study would make. Leaving it ends its workers."""

    def __init__(self, case: Case, pilot: Pilot) -> None:
        super().__init__()
        self._case, self._pilot, self.left = case, pilot, pilot.seconds
        self.runs: dict[Address, Run] = {}
        self.failure: Failure | None = None
        self._overdue = 0.0  # the seconds after which a run was called off
        self._longest = max(own["seconds"] for own in pilot.entry["runs"])
        self._backends: list[Local] = []
        self._warm = 0  # of the backends

    def _start(self) -> None:
        scheduler = Scheduler()
        self._simulation = simulation_of(self._case, scheduler, isolated=False)
        self._backends = [Local(1, may_inline=False) for _ in range(self._pilot.lanes)]
        for backend in self._backends:
            backend.cpus = self._case.cpus
            self.callback(backend.close)
        self.callback(end_session, scheduler.session)
        self._run([[] for _ in self._backends], math.inf)

    def _run(self, lanes: list[list[RunRange]], patience: float) -> list[Any]:
        """What each lane made, which is nothing if it had to be called off."""
        tasks = [_SomeRuns(self._simulation, lane, self.left) for lane in lanes]
        futures = list(map(Local.submit, self._backends, tasks))
        try:
            done, late = wait(futures, min(patience, 1e9))
        finally:
            for task in tasks:
                task.cancel()
        self._overdue = self._longest + self._pilot.seconds if late else 0.0
        return [future.result().value if future in done else [] for future in futures]

    @property
    def _may_go_on(self) -> bool:
        timely = self.left > self._pilot.entry["seconds_per_run"]
        stuck = self.failure or self._overdue
        return timely and not stuck and len(self.runs) < MOST_RUNS

    def make(self, wanted: Iterable[RunRange]) -> bool:
        """Make those of some single runs that it lacks, in order. Returns whether it has all."""
        lacking = (own.on(self._case.streams) for own in wanted if own[:3] not in self.runs)
        batch = list(itertools.islice(lacking, _BATCH))
        while batch and self._may_go_on:
            if not self._backends:
                self._start()
            count, began = min(len(batch), len(self._backends)), time.perf_counter()
            most = MOST_RUNS - len(self.runs)
            lanes = [batch[lane:most:count] for lane in range(count)]
            made = self._run(lanes, self.left + 4 * self._longest + self._pilot.seconds + 1)
            self.left -= time.perf_counter() - began
            for lane, (run_ranges, own) in enumerate(zip(lanes, made, strict=True)):
                self._keep(run_ranges, own, cold=lane >= self._warm)
            self._warm = max(self._warm, count)
            batch = [own for own in batch if own[:3] not in self.runs]
            batch = batch or list(itertools.islice(lacking, _BATCH))
        return not batch

    def _keep(self, run_ranges: list[RunRange], made: list[Any], cold: bool) -> None:
        for run_range, (outputs, seconds) in zip(run_ranges, made, strict=False):
            if isinstance(outputs, Failure):
                self.failure = self.failure or outputs
                continue
            self._add(run_range[:3], Run(outputs, seconds, cold))
            self._longest, cold = max(self._longest, seconds), False

    def keep_checked(self) -> None:
        """Add the runs that the check has made of listed designs."""
        for own in self._pilot.entry["runs"]:
            address = own["design"], self._case.replicate, own["index"]
            self._add(address, Run(own["outputs"], own["seconds"], cold=True))

    def keep_saved(self, runs: Iterable[tuple[Address, Outputs]]) -> None:
        """Add runs that a folder has, which the pilot then need not make."""
        for address, outputs in runs:
            self._add(address, Run(outputs, None, cold=True))

    def _add(self, address: Address, run: Run) -> None:
        if names := self._case.model.keep:
            run = run._replace(outputs={name: run.outputs[name] for name in names})
        self._pilot.made.runs += address not in self.runs and run.seconds is not None
        self.runs[address] = run

    def follow(self, live: RunConsumer, parameters: Callable[[int], Any]) -> Iterator[None]:
        """Give a procedure its runs while there is time. It yields after each round."""
        rng = np.random.default_rng(0)
        while wants := dict(live.wants):
            firsts = {}
            # In a random order, so that a part of the round is a fair sample of the designs.
            for trial in rng.permutation(list(wants)).tolist():
                place, replicate = live.address(trial)
                design, start = live.positions[place], live.counts[trial]
                stop = start + wants[trial]
                firsts[trial] = RunRange(design, replicate, start, stop, parameters(design))
            if not self.make(breadth_first(list(firsts.values()))):
                return
            began = time.perf_counter()
            for trial in wants:
                design, replicate, start, stop, *_ = firsts[trial]
                runs = [self.runs[design, replicate, index].outputs for index in range(start, stop)]
                while runs and trial in live.wants:
                    runs = runs[live.tell(trial, runs) :]
            self.left -= time.perf_counter() - began  # a user's own rule or optimiser may be slow
            yield
            if self.left <= 0:
                return

    def times(self) -> "Times":
        made = [
            (at[0], run.seconds, run.cold)
            for at, run in self.runs.items()
            if run.seconds is not None
        ]
        timed = [own[:2] for own in made if not own[2]]
        if len(timed) < 10:
            timed = [own[:2] for own in made]
        return Times(
            timed or [(own["design"], own["seconds"]) for own in self._pilot.entry["runs"]]
        )

    def qualified(self, estimate: Estimate, times: "Times") -> Estimate:
        """An estimate with the doubt about its times, and with what went wrong in the pilot."""
        estimate = estimate.widened(pace=times.doubt)
        if self._overdue:
            note = (
                f"A pilot run was called off after more than {self._overdue:.3g} s, far longer "
                "than the others took. If the simulator may hang, set model.timeout."
            )
            return Estimate(estimate.low, notes=estimate.notes).noting(note)
        if own := self.failure:
            stops = self._case.model.running.on_failure == "stop"
            fate = "the study may stop too" if stops else "designs that fail will cost less"
            reason = own.reason.rstrip(".")
            return estimate.noting(f"The pilot ended early, and {fate}: a run {reason}.")
        return estimate


def breadth_first(run_ranges: list[RunRange]) -> Iterator[RunRange]:
    """Single runs, which take turns among the ranges."""

    def single(own: RunRange, offset: int) -> RunRange:
        start = own.start + offset
        return RunRange(own.design, own.replicate, start, start + 1, own.parameters)

    first = [own for own in run_ranges[:_REPEATED] if own.start == 0]
    early = {(*own[:2], at): own for own in first for at in range(min(2, own.stop))}
    yield from (single(own, at) for (_, _, at), own in early.items())
    for offset in itertools.count():
        if not (run_ranges := [own for own in run_ranges if own.start + offset < own.stop]):
            return
        yield from (single(own, offset) for own in run_ranges if (*own[:2], offset) not in early)


class Times:
    """What some runs show of the time that each design's take."""

    def __init__(self, timed: list[tuple[int, float]]) -> None:
        designs, seconds = map(np.array, zip(*timed, strict=True))
        self._designs, places, counts = np.unique(designs, return_inverse=True, return_counts=True)
        self._means = np.bincount(places, seconds) / counts
        self.mean, self.mean_of_runs = float(self._means.mean()), float(seconds.mean())
        squares = ((seconds / self._means[places] - 1) ** 2).sum()
        self.spread = min(1.5, math.sqrt(squares / max(1, len(timed) - len(counts))))
        error = seconds.std() / seconds.mean() / math.sqrt(max(1, len(timed) - 1))
        self.doubt = DRIFT * math.exp(1.3 * min(error, 1))

    def by_design(self, k: int) -> np.ndarray:
        """The mean time of each of k designs. One that was not tried gets the others' mean."""
        means = np.full(k, self.mean)
        means[self._designs] = self._means
        return means

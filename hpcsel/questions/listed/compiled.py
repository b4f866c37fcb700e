"""Running a procedure on compiled systems, whose runs the kernels draw."""

import ctypes
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsel.backends.base import Task
from hpcsel.models.systems import CompiledModel
from hpcsel.questions.listed.design_results import DesignResults, Variances
from hpcsel.replication.macroreps import MOST_SYSTEMS, Macroreps, Tally
from hpcsel.settings import Output
from hpcsel.store.checkpoint import Checkpoint
from hpcsel_kernels.random import chunks, variates

# The most macro-replications of one kernel call, which bounds a worker's memory.
REPEATS = 2**16
_SLICE_SECONDS = 0.1


@dataclass(frozen=True)
class Setup:
    """The part of a case on compiled systems that goes to the workers."""

    model: CompiledModel
    procedure: Any
    declared: Mapping[str, Output]
    seed: int
    measured: bool = False  # by macro-replications

    @property
    def distribution(self) -> int:
        return variates.DISTRIBUTIONS.index(self.model.distribution)

    def part(self, start: int, stop: int) -> "Setup":
        """What a worker needs for these designs."""
        return replace(self, model=self.model.part(start, stop))

    def pick(self, positions: Sequence[int]) -> "Setup":
        """The same procedure, with a few designs as its model."""
        return replace(self, model=self.model.pick(positions))

    def systems(self, *parts: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The kernels' records for some means and standard deviations, or for the whole model."""
        parts = parts or (self.model.systems(0, len(self.model)),)
        means, scales = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        if self.distribution == variates.BERNOULLI:
            from scipy.special import ndtri

            scales = ndtri(means)
        systems = np.empty(means.shape, variates.SYSTEM)
        systems["mean"], systems["scale"] = means, scales
        return systems


class CompiledRun(ABC):
    """A procedure that draws its own runs. `ListedProcedure.on_systems` makes one."""

    @abstractmethod
    def rounds(self) -> Iterator[list[int]]:
        """Work out the answer a round at a time, yielding each design's runs before each."""

    @abstractmethod
    def finish(self, checkpoint: Checkpoint | None = None) -> None:
        """Work out the answer, from any checkpoint on."""

    @abstractmethod
    def tallies(self, macroreps: range) -> Iterator[Tally]:
        """Work out and judge the answers of some macro-replications."""

    @abstractmethod
    def design_results(self) -> DesignResults:
        """The answer as it stands."""

    @abstractmethod
    def variances(self) -> Variances:
        """The sample variances, by output and design."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What the answer rests on beyond the stated assumption."""

    def remarks(self) -> list[str]:
        """What the user should know of the answer so far, such as a near tie."""
        return []

    def warm_up(self) -> None:
        """Compile its kernels. Its source is halted, so they make no runs."""
        self.finish()
        self.design_results()


def in_slices(advance: Callable[[int], bool], parts: Sequence[Any], checkpoint: Checkpoint) -> None:
    """Call `advance` with a number of runs, while it has more to do, and keep a checkpoint.

    `parts` are the arrays and records that hold all its state.
    """
    memory = [np.frombuffer(part, np.uint8) for part in parts]
    for own, saved in zip(memory, checkpoint.load(size=sum(map(len, memory))) or (), strict=False):
        ctypes.memmove(own.ctypes.data, saved.ctypes.data, min(len(own), len(saved)))
    runs, began = 2**16, time.perf_counter()
    while advance(runs):
        runs *= 1 + (time.perf_counter() - began < _SLICE_SECONDS)
        checkpoint.keep(lambda: memory)
        began = time.perf_counter()


def tally_of(outcomes: np.ndarray, scores: np.ndarray, **details: Any) -> Tally:
    """The tally of a kernel's `outcomes`, by macro-replication, and `scores`, by design."""
    names = scores.dtype.names if len(scores) <= MOST_SYSTEMS else None
    systems = {name: scores[name].tolist() for name in names or ()}
    return Tally.of(outcomes, systems=systems, **details)


@dataclass
class KernelTask(Task):
    """A task that runs a setup's procedure in kernels, where only a flag can stop it."""

    setup: Setup
    _source = None

    def cancel(self) -> None:
        super().cancel()
        if self._source is not None:
            self._source["halt"] = 1

    @contextmanager
    def source(self) -> Iterator[Any]:
        """The source of variates for some kernel calls, which `cancel` can halt."""
        self._source = chunks.new_source(self.setup.seed)
        self._source["halt"] = self.cancelled
        yield self._source
        if self.cancelled:
            raise CancelledError

    @property
    def compiled(self) -> bool:  # type: ignore[override]
        return not getattr(self.setup.procedure, "rule", None)

    @property
    def calls_simulator(self) -> bool:
        return not self.compiled  # a user's rule needs a process as much as a simulator does

    @contextmanager
    def started(self) -> Iterator[CompiledRun]:
        with self.source() as source:
            yield self.setup.procedure.on_systems(self.setup, source)


class CompiledWarmUp(KernelTask):
    """Compiles, or loads, the kernels. Its model is the first design alone."""

    def run(self) -> None:
        with self.source() as source:
            source["halt"] = 1
            self.setup.procedure.on_systems(self.setup, source).warm_up()


@dataclass
class WholeAnswer(KernelTask):
    """A task that works out one answer, that of macro-replication 0."""

    checkpoint: Checkpoint | None

    def run(self) -> dict[str, Any]:
        with self.started() as run:
            run.finish(self.checkpoint)
        return answer_record(run)


def answer_record(run: CompiledRun) -> dict[str, Any]:
    """A finished answer, as the journal keeps it."""
    warnings = run.warnings() + run.remarks()
    return {"findings": run.design_results().pack(), "warnings": warnings}


@dataclass
class CompiledMacroreps(KernelTask, Macroreps):
    """Whole macro-replications on compiled systems."""

    def tallies(self, macroreps: range) -> Iterator[Tally]:
        with self.started() as run:
            yield from run.tallies(macroreps)

"""Running a procedure on compiled systems, whose runs the kernels draw."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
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
from hpcsel_kernels.random import chunks, variates

# The most macro-replications of one kernel call, which bounds a worker's memory.
REPEATS = 2**16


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
    def finish(self) -> None:
        """Work out the answer without a pause."""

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


class WholeAnswer(KernelTask):
    """A task that works out one answer, that of macro-replication 0."""

    def run(self) -> dict[str, Any]:
        with self.started() as run:
            run.finish()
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

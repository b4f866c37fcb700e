"""Systems with known means and variances, which run wholly in the kernels."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcsel.models.base import Model, Use
from hpcsel.system.hashing import digest


class CompiledModel(Model):
    """Systems whose runs the kernels draw, from a mean and a standard deviation by output."""

    uses = (Use.LISTED,)
    outputs: tuple[str, ...] = ("y",)
    distribution: str = "normal"

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def systems(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Fresh arrays of means and standard deviations, by design and output."""

    def with_output_names(self, names: Iterable[str]) -> CompiledModel:
        """The model with its outputs spelt as the goal names them, if it allows for that."""
        return self

    def parameters(self, start: int, stop: int) -> dict[str, list[Any]]:
        """The designs' labels, by column."""
        return {}

    def part(self, start: int, stop: int) -> CompiledModel:
        """A model that holds at least these designs, to send to a worker."""
        return self

    def pick(self, positions: Sequence[int]) -> SystemTable:
        """A few designs, as a model of their own."""
        means, sds = zip(*(self.systems(i, i + 1) for i in positions), strict=True)
        return SystemTable(np.vstack(means), np.vstack(sds), self.outputs, {}, 0, self.distribution)

    def typical_systems(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and standard deviations of typical systems, for estimates of cost."""
        return self.systems(0, len(self))


@dataclass(frozen=True, eq=False)
class SystemTable(CompiledModel):
    """Systems whose means and standard deviations are held in arrays, by design and output."""

    means: np.ndarray
    sds: np.ndarray
    outputs: tuple[str, ...] = ("y",)
    labels: dict[str, list[Any]] = field(default_factory=dict)
    first: int = 0  # the design in the first row, if this is a part
    distribution: str = "normal"

    def __len__(self) -> int:
        return len(self.means)

    def systems(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        rows = slice(start - self.first, stop - self.first)
        return self.means[rows].copy(), self.sds[rows].copy()

    def fingerprint(self) -> str:
        numbers = np.stack([self.means, self.sds]).astype("<f8").tobytes()
        shape = [] if self.distribution == "normal" else [self.distribution]
        return digest(self.outputs, self.labels, numbers, *shape)

    def parameters(self, start: int, stop: int) -> dict[str, list[Any]]:
        rows = slice(start - self.first, stop - self.first)
        return {name: column[rows] for name, column in self.labels.items()}

    def part(self, start: int, stop: int) -> SystemTable:
        means, sds = self.systems(start, stop)
        return replace(self, means=means, sds=sds, labels=self.parameters(start, stop), first=start)

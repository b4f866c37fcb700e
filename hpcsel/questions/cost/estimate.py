"""A cost on each number of workers, and an estimate of one with its range."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

# A row for each of these, and a column for each number of workers. BUSY is the seconds of all the
# workers together, with runs that are made ahead and never used.
RUNS, BUSY, WALL = range(3)
Cost = np.ndarray

MORE = "A longer --pilot would tell more."


def worker_counts(others: Iterable[int]) -> np.ndarray:
    """The numbers of workers to consider: 1, 2, 3, 4, 6, 8, 12 and so on, with some others."""
    steps = (factor * 2**power for power in range(20) for factor in (1, 3))
    return np.unique([*steps, *others]).astype(float)


@dataclass(frozen=True)
class Estimate:
    """A central cost, and a range that should hold four in five. What cannot be told is None."""

    low: Cost
    central: Cost | None = None
    high: Cost | None = None
    notes: tuple[str, ...] = ()

    @property
    def costs(self) -> tuple[Cost | None, ...]:
        return self.low, self.central, self.high

    @classmethod
    def exactly(cls, cost: Cost) -> "Estimate":
        return cls(cost, cost, cost)

    def map(self, change: Callable[[Cost], Cost]) -> "Estimate":
        central, high = (None if own is None else change(own) for own in self.costs[1:])
        return Estimate(change(self.low), central, high, self.notes)

    def noting(self, *notes: str) -> "Estimate":
        return replace(self, notes=(*self.notes, *notes))

    def widened(self, runs: float = 1.0, pace: float = 1.0) -> "Estimate":
        """With doubt about the runs, or about the time of one, by a factor either way."""
        factors = runs * np.array([[1], [pace], [pace]])
        high = None if self.high is None else self.high * factors
        return replace(self, low=self.low / factors, high=high)


def combined(estimates: Sequence[Estimate], join: Callable[[list[Cost]], Cost]) -> Estimate:
    """Several as one. Their errors may go together, so the ends of their ranges are joined."""
    low, central, high = (
        None if any(own is None for own in costs) else join(list(costs))
        for costs in zip(*(own.costs for own in estimates), strict=True)
    )
    assert low is not None
    notes = dict.fromkeys(note for own in estimates for note in own.notes)
    return Estimate(low, central, high, tuple(notes))


def in_turn(estimates: Sequence[Estimate]) -> Estimate:
    """The cost of doing one after another."""
    return combined(estimates, lambda costs: np.sum(costs, axis=0))

"""What a search asks of an optimiser."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcsel.questions.search.space import Space


@dataclass(frozen=True)
class Population:
    """Designs with their scores, which are infinite where a run failed."""

    rows: np.ndarray  # in the archive
    points: np.ndarray
    scores: np.ndarray
    errors: np.ndarray  # of the scores
    values: np.ndarray  # the penalised objectives, in their own units

    def __len__(self) -> int:
        return len(self.rows)

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))

    def __getitem__(self, which: np.ndarray | slice) -> Self:
        return type(self)(*(column[which] for column in vars(self).values()))

    def where(self, ours: np.ndarray, other: Self) -> Self:
        """Its own designs where `ours` is true, and elsewhere the other's."""
        return (self + other)[np.arange(len(self)) + len(self) * ~ours]

    def order(self) -> np.ndarray:
        return np.argsort(self.scores, kind="stable")

    def elite(self, count: int) -> Self:
        """So many of the best, in order, without any that failed."""
        return self[self.order()[: min(max(1, count), np.isfinite(self.scores).sum())]]


class Optimiser(ABC):
    """Asks for generations. It is told of each, and again of the designs that it has kept.

    A kept design's score changes as it gets more runs, so an optimiser remembers none.
    """

    def __init__(self, space: Space, size: int, objectives: int, rng: np.random.Generator) -> None:
        self.space, self.size, self.objectives, self.rng = space, size, objectives, rng
        self.kept = np.zeros(0, np.int64)  # rows of the archive

    @abstractmethod
    def ask(self) -> np.ndarray:
        """The next generation, as points of the unit cube."""

    def margins(self, scores: np.ndarray) -> np.ndarray:
        """How far each score is from changing what `tell` does. The new come before the kept."""
        return from_cut(scores, len(scores) // 2)

    @abstractmethod
    def tell(self, new: Population, kept: Population) -> None: ...

    def mutated(self, points: np.ndarray, steps: np.ndarray, rate: float) -> np.ndarray:
        """Points with normal steps, and with about `rate` discrete variables moved regardless."""
        space, rng = self.space, self.rng
        moved = points + steps * rng.normal(size=points.shape) * space.ordered
        jumps = rng.random(points.shape) < min(0.3, rate / len(space))
        moved += jumps * rng.choice([-1, 1], points.shape) / space.counts
        return np.where(jumps & ~space.ordered, rng.random(points.shape), moved).clip(0, 1)


def from_cut(scores: np.ndarray, count: int) -> np.ndarray:
    """Each score's distance from the cut below which so many lie."""
    ordered = np.sort(scores[np.isfinite(scores)])
    if not len(ordered):
        return np.full(len(scores), np.inf)
    count = min(count, len(ordered) - 1)
    return abs(scores - (ordered[max(count - 1, 0)] + ordered[count]) / 2)


def between_pairs(scores: np.ndarray, allowance: np.ndarray | float = 0.0) -> np.ndarray:
    """The margins where each new design replaces its kept one unless it is worse by more."""
    with np.errstate(invalid="ignore"):
        new, kept = scores.reshape(2, -1)
        return np.tile(np.nan_to_num(abs(new - kept - allowance), nan=np.inf, posinf=np.inf), 2)

"""What a procedure is given, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hpcsel.compromise.history import Choice, History, Step
from hpcsel.compromise.region import Point, Region

NO_LIMIT = 2**62


@dataclass(frozen=True)
class Plan:
    name: str
    region: Region
    start: Point | None
    signs: dict[str, int]  # by output, 1 to maximize and -1 to minimize
    width: float
    relaxation: float
    questions: int
    rounds: int
    budget: int
    batch: int | None
    n0: int  # fresh runs of the chosen design

    def room(self, history: History) -> int:
        """The runs that the search may still make."""
        return self.budget - self.n0 - history.observations

    def at_limit(self, point: Point, key: str) -> Choice:
        reason = f"It reached procedure.{key} = {getattr(self, key):,}."
        return Choice(point, reason, limited=True)


class Summary(NamedTuple):
    means: np.ndarray  # the best estimates, for each point that has been run
    weights: np.ndarray | None  # for a unit of each output, summing to 1


class Procedure(Protocol):
    def __init__(self, plan: Plan, seed: int, macrorep: int) -> None: ...

    @staticmethod
    def first_runs(plan: Plan) -> int:
        """The most that its first round takes."""

    def step(self, history: History) -> Step:
        """All runs are made, and all questions answered."""

    def summary(self, history: History) -> Summary: ...

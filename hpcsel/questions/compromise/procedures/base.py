"""The base of the compromise procedures: their keys, and what they give back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from hpcsel.questions.compromise.history import Choice, History, Step
from hpcsel.questions.compromise.region import Point, Region
from hpcsel.questions.procedure import Procedure, with_probability
from hpcsel.questions.settings import ProcedureKeys
from hpcsel.settings import Whole


class CompromiseKeys(ProcedureKeys):
    """The `[procedure]` table of a compromise study."""

    optional = "batch", "n0", "questions", "relaxation", "rounds", "width"

    name: str | None = Field(None, description='"pooled" or "mpcscp"')
    questions: Whole | None = Field(
        None, ge=1, le=10**6, description="the most questions, a whole number from 1"
    )
    rounds: Whole | None = Field(
        None, ge=1, le=100, description="the most rounds of runs, from 1 to 100"
    )
    budget: Whole | None = Field(
        None, ge=1, le=10**6, description="the most runs in all, up to 1,000,000"
    )
    batch: Whole | None = Field(
        None, ge=4, le=10**4, description="the runs in a round, from 4 to 10,000"
    )
    n0: Whole | None = Field(
        None, ge=2, le=10**5, description="the last runs of the chosen design, from 2 to 100,000"
    )
    width: float | None = Field(None, gt=0, le=1, description="a share of the full width, up to 1")
    relaxation: float | None = Field(
        None, ge=0, le=1, description="a number from 0 to 1, where 1 leaves a cut as it is"
    )


class Summary(NamedTuple):
    """What a search has estimated, for its result."""

    means: np.ndarray  # the best estimates, for each point that has been run
    weights: np.ndarray | None  # for a unit of each output, summing to 1


class Strategy(ABC):
    """Chooses the steps of one search. It may cache, but all that it knows is in the history."""

    @abstractmethod
    def step(self, history: History) -> Step:
        """The next step, once all runs are made and all questions answered."""

    @abstractmethod
    def summary(self, history: History) -> Summary:
        """Its estimates, for the result."""


@dataclass(frozen=True)
class CompromiseProcedure(Procedure):
    """A procedure for a compromise, with its region, its outputs and its settings resolved."""

    goals = ("compromise",)
    keys = CompromiseKeys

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

    @abstractmethod
    def strategy(self, seed: int, macrorep: int) -> Strategy:
        """Begin a search."""

    @abstractmethod
    def first_runs(self) -> int:
        """The most runs that its first round takes. It may refuse the region."""

    @abstractmethod
    def usual_rounds(self) -> tuple[int, tuple[int, int, int]]:
        """About the runs of a round after the first; and few, usual and many rounds in all."""

    def identity(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self) if own.name != "region"}

    def guarantee(self, confidence: float) -> str:
        promise = "the chosen design's intervals all hold, since they come from fresh runs"
        chance = with_probability(confidence, promise)
        return f"None that the choice is the best: the search is a heuristic. {chance}"

    def room(self, history: History) -> int:
        """The runs that the search may still make."""
        return self.budget - self.n0 - history.observations

    def at_limit(self, point: Point, key: str) -> Choice:
        """The choice of a point because the limit under that key was reached."""
        reason = f"It reached procedure.{key} = {getattr(self, key):,}."
        return Choice(point, reason, limited=True)

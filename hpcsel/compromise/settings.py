"""The keys of a compromise study."""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import Field

from hpcsel.designs import Steps
from hpcsel.settings import BaseSettings, Confident, Names, Number, Section, Whole


class CompromiseGoal(Confident):
    find: Literal["compromise"]
    minimize: list[str] | str = Field([], description="a list of outputs' names")
    maximize: list[str] | str = Field([], description="a list of outputs' names")
    subject_to: list[str] | Names = Field(
        [], description='a list of linear constraints on the variables, such as ["x1 + x2 <= 40"]'
    )
    utility: str | Callable[..., Any] | None = Field(
        None, description='a function of the outputs, such as "prefs.py:utility"'
    )


class Procedure(Section):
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


class Range(Steps):
    start: Number | None = Field(None, description="the value in today's design, a number")


class CompromiseSettings(BaseSettings):
    goal: CompromiseGoal = Field(description="a [goal] table with find")
    procedure: Procedure = Field(default_factory=Procedure, description="a [procedure] table")

"""The keys of a study of one long run."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hpcsel.settings import (
    LARGEST,
    MOST_RUNS,
    BaseSettings,
    Confident,
    Names,
    Section,
    Spread,
    Whole,
)

MOST_CAPACITY = 10**9

Positive = Annotated[float, Field(gt=0, le=LARGEST, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, lt=1)]
Levels = list[Share] | Share
Capacity = Annotated[Whole, Field(ge=0, le=MOST_CAPACITY)]
_COUNT = "a whole number from 0 to 10^9"


class SteadyGoal(Confident):
    find: Literal["steady-state"]
    measures: Names | None = Field(None, description="a list of outputs' names")
    precision: Share | dict[str, Share] | None = Field(
        None, description="a share of the mean, such as 0.05 for 5%, or a table of them by output"
    )
    absolute_precision: Positive | dict[str, Positive] | None = Field(
        None, description="a positive half-width, or a table of them by output"
    )
    quantiles: dict[str, Levels] | Levels = Field(
        {}, description="levels between 0 and 1 by output, as in { wait = [0.5, 0.9] }"
    )


class CapacityGoal(Confident):
    find: Literal["capacity"]
    subject_to: Names = Field(description='a list of targets, such as ["wait <= 3"]')


class Rule(Section):
    event: Literal["any", "arrival", "departure"] = Field(
        "any", description='"any", "arrival" or "departure"'
    )
    target: Literal["any", "below", "within", "above"] = Field(
        "any", description='"any", "below", "within" or "above"'
    )
    least_idle: Capacity = Field(0, description=_COUNT)
    most_idle: Capacity = Field(2**62, description=_COUNT)
    least_waiting: Capacity = Field(0, description=_COUNT)
    most_waiting: Capacity = Field(2**62, description=_COUNT)
    then: Literal["start", "add", "remove", "met"] = Field(
        description='"start", "add", "remove" or "met"'
    )


class Procedure(Section):
    name: str | None = Field(None, description="a name that `hpcsel procedures` lists")
    n0: Whole | None = Field(
        None, ge=64, le=MOST_RUNS, description="a whole number of observations, 64 or more"
    )
    budget: Whole | None = Field(
        None, ge=1, le=2**62, description="the most observations, a whole number up to 2^62"
    )
    cap: Whole | None = Field(
        None, ge=1, le=MOST_RUNS, description="the most observations, a whole number up to 2^40"
    )
    tolerance: Spread | dict[str, Spread] = Field(
        0.0, description="a positive number, or a table of them by output"
    )
    warmup: Whole | None = Field(
        None, ge=0, le=MOST_RUNS, description="a whole number of observations from 0"
    )
    batch: Whole = Field(50, ge=1, le=10**6, description="a whole number from 1 to 1,000,000")
    batches: Whole = Field(50, ge=10, le=10**4, description="a whole number from 10 to 10,000")
    eta: Share = Field(0.15, description="a probability between 0 and 1, such as 0.15")
    detector: bool = Field(True, description="true or false")
    watch: str = Field("queue", description="an output's name")
    rules: list[Any] | None = Field(None, min_length=1, description="a list of tables")


class Resource(Section):
    least: Capacity = Field(1, alias="from", description=f"the least capacity, {_COUNT}")
    most: Capacity = Field(alias="to", description=f"the most capacity, {_COUNT}")
    start: Capacity | None = Field(None, description=f"the first capacity, {_COUNT}")
    cost: float = Field(1.0, ge=1e-6, le=1e12, description="a unit's cost, from 1e-6 to 1e12")
    lowers: list[str] = Field([], description="the outputs that more of it never raises")
    raises: list[str] = Field([], description="the outputs that more of it never lowers")


class Output(Section):
    weight: str | None = Field(
        None, description="the name of the output that gives each row's duration"
    )
    deterministic: bool = Field(False, description="true or false")


class LongSettings(BaseSettings):
    procedure: Procedure = Field(default_factory=Procedure, description="a [procedure] table")


class SteadySettings(LongSettings):
    goal: SteadyGoal = Field(description="a [goal] table with find")


class CapacitySettings(LongSettings):
    goal: CapacityGoal = Field(description="a [goal] table with find")
    resources: dict[str, Any] = Field(
        {}, description="a table such as servers = { from = 1, to = 20 }"
    )

"""The base of the capacity procedures: their targets and their resources."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from hpcsel.models.base import Model
from hpcsel.questions.capacity.search import Miss, Point, Resource
from hpcsel.questions.constraints import Constraint
from hpcsel.questions.longrun.procedure import LongProcedure, by_output
from hpcsel.settings import MOST_CAPACITY, Whole

Capacity = Annotated[Whole, Field(ge=0, le=MOST_CAPACITY)]
COUNT = "a whole number from 0 to 10^9"


class Target(NamedTuple):
    """The bounds that an output's mean is to stay within."""

    output: str
    low: float
    high: float
    tolerance: float

    def __str__(self) -> str:
        if math.isinf(self.low) or math.isinf(self.high):
            return f"at most {self.high:g}" if math.isinf(self.low) else f"at least {self.low:g}"
        return f"{self.low:g} to {self.high:g}"

    def missed_by(self, low: float, high: float) -> list[Miss]:
        """The target's miss if every mean between those bounds misses it, or else nothing."""
        if low > self.high or high < self.low:
            return [Miss(self.output, low > self.high)]
        return []


def targets_of(
    constraints: Sequence[Constraint], tolerance: float | Mapping[str, float]
) -> tuple[Target, ...]:
    """One target for each output that the constraints bound."""
    targets = []
    for name in dict.fromkeys(own.output for own in constraints):
        floors = [c.threshold for c in constraints if c.output == name and c.sign < 0]
        ceilings = [c.threshold for c in constraints if c.output == name and c.sign > 0]
        ends = max(floors, default=-math.inf), min(ceilings, default=math.inf)
        targets.append(Target(name, *ends, by_output(tolerance, name) or 0.0))
    return tuple(targets)


@dataclass(frozen=True)
class CapacityProcedure(LongProcedure):
    """The targets to meet, and the resources whose capacities may change."""

    goals = ("capacity",)

    targets: tuple[Target, ...]
    resources: tuple[Resource, ...]

    def measured(self, model: Model) -> dict[str, str]:
        """The outputs that it reads, with the keys that name them."""
        return dict.fromkeys((target.output for target in self.targets), "goal.subject_to")

    def named(self, point: Point) -> dict[str, int]:
        return {own.name: units for own, units in zip(self.resources, point, strict=True)}


def change(observation: int, capacities: dict[str, int], reason: str) -> dict[str, Any]:
    """An entry in a result's list of changes of capacity."""
    return {"observation": observation, "capacities": capacities, "reason": reason}

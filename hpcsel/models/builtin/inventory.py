"""Law and Kelton's (s, S) inventory, with its exact costs."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import About, Declaration
from hpcsel.models.builtin.compiled import BuiltinStreamModel, KernelStream
from hpcsel.models.designs import number_range
from hpcsel.models.stream import Measure, Request
from hpcsel.settings import Section, Whole
from hpcsel.system.hashing import digest
from hpcsel_kernels.longrun import inventory
from hpcsel_kernels.random.streams import new_streams

Level = Annotated[Whole, Field(ge=-10_000, le=10_000)]

_DEMANDS = 1 / 6, 1 / 3, 1 / 3, 1 / 6


class _Inventory(Section):
    s: Level = Field(20, description="the level below which to order, a whole number to 10,000")
    S: Level = Field(60, description="the level to order up to, a whole number to 10,000")
    interdemand: float = Field(
        0.1, ge=0.005, le=1000, description="the mean months between demands, from 0.005 to 1000"
    )


@dataclass(frozen=True)
class Inventory(BuiltinStreamModel):
    """A stock that is ordered up to `top` when a monthly review finds it below `s`."""

    keys = _Inventory
    about = About(
        "A stock that is reordered once a month, with its costs.",
        {
            "s": number_range(0, 1000, 20, "The level below which to order", whole=True),
            "S": number_range(1, 1000, 60, "The level to order up to", whole=True),
        },
    )
    s: int
    top: int
    interdemand: float

    @classmethod
    def build(cls, given: Declaration) -> Self:
        own = given.checked(_Inventory)
        if own.s > own.S:
            raise StudyError(f"model.s: {own.s} is above model.S, {own.S}. Give an s of at most S.")
        return cls(own.s, own.S, own.interdemand)

    def fingerprint(self) -> str:
        return digest("Inventory", astuple(self))

    @property
    def measures(self) -> dict[str, Measure]:
        return {name: Measure(column) for column, name in enumerate(inventory.COLUMNS)}

    def stream(self, request: Request, seed: int, macrorep: int) -> KernelStream:
        state = np.array([(self.s, self.top, self.interdemand, self.top)], inventory.STATE)[0]
        streams = new_streams(seed, macrorep, inventory.STREAMS)
        return KernelStream(self, request, inventory.advance, state, streams)

    def true_means(self, design: Mapping[str, Any]) -> dict[str, float]:
        return inventory_costs(self.s, self.top, self.interdemand)


def _demand(mean_count: float, most: int) -> np.ndarray:
    """The chances of 0 to `most` items, by Panjer's recursion."""
    chances = [math.exp(-mean_count)]
    for total in range(1, most + 1):
        terms = zip(range(1, total + 1), _DEMANDS, strict=False)
        chances.append(mean_count / total * sum(j * p * chances[total - j] for j, p in terms))
    return np.array(chances)


def inventory_costs(s: int, top: int, interdemand: float) -> dict[str, float]:
    """The exact monthly costs, from the Markov chain of the stock level at reviews."""
    rate = 1 / interdemand
    most = int(2.5 * rate + 40 * math.sqrt(rate) + 60)
    month = _demand(rate, most)
    # The months of a cycle that start, after any order, at each depth below S.
    visits = np.zeros(top - s + 1)
    for depth in range(len(visits)):
        earlier = visits[max(0, depth - most) : depth][::-1]
        visits[depth] = ((depth == 0) + earlier @ month[1 : len(earlier) + 1]) / (1 - month[0])
    shares = np.convolve(visits / visits.sum(), month)
    levels = top - np.arange(len(shares))
    ordering = levels < s
    after = np.where(ordering, 0.0, shares)
    after[0] += shares[ordering].sum()
    held = short = 0.0
    nodes, weights = np.polynomial.legendre.leggauss(40)
    times = np.r_[nodes + 1, nodes + 3] / 4
    for time, weight in zip(times, np.r_[weights, weights] / 4, strict=True):
        delivered = max(0.0, 2 * time - 1)
        chances = np.convolve(shares + delivered * (after - shares), _demand(rate * time, most))
        level = top - np.arange(len(chances))
        held += weight * chances @ np.maximum(level, 0)
        short += weight * chances @ np.maximum(-level, 0)
    orders = shares[ordering] @ (inventory.SETUP + inventory.ITEM * (top - levels[ordering]))
    costs = orders, inventory.HOLDING * held, inventory.SHORTAGE * short
    return dict(zip(inventory.COLUMNS, map(float, costs), strict=True))

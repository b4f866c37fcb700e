"""Normal systems from the literature on selection and feasibility."""

import math
from dataclasses import astuple, dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field

from hpcsel.models.base import About, Declaration
from hpcsel.models.designs import choice_of, number_range
from hpcsel.models.systems import CompiledModel, SystemTable
from hpcsel.settings import MOST_DESIGNS, Number, Section, Spread, Whole
from hpcsel.system.hashing import digest

_BELOW_ZERO = {"find": "feasible", "subject_to": ["y <= 0"]}
_SYSTEMS = {
    "k": number_range(2, 10_000, 100, "The number of systems", whole=True),
    "gap": number_range(-1000, 1000, 0.25, "How far their means are from 0"),
    "variances": number_range(0, 1e6, 1, "The variance of one run"),
}


class _Eighteen(Section):
    variances: Literal["constant", "decreasing", "increasing"] = Field(
        "constant", description='"constant", "decreasing" or "increasing"'
    )


class _Large(Section):
    k: Whole = Field(ge=1, le=MOST_DESIGNS, description="the number of systems, from 1 to 2^32")
    gap: Number = Field(description="a finite number, such as 0.25")
    variances: Spread = Field(1.0, description="one variance, from 0 to 1e100")


class Eighteen(SystemTable):
    """The problem of Table 1 in Lee (2016)."""

    keys = _Eighteen
    about = About(
        "A test problem: 18 systems whose means are near 0.",
        {"variances": choice_of("Their pattern", "constant", "decreasing", "increasing")},
        goal=_BELOW_ZERO,
    )

    @classmethod
    def build(cls, given: Declaration) -> Self:
        pattern = given.checked(_Eighteen).variances
        delta, i = 1 / math.sqrt(20), np.arange(1, 19)[:, None]
        means = -delta + 2 * delta * np.clip(i - 6, 0, 7) / 7
        rising = 1 + (i - 1) * delta
        variances = {"constant": 0 * rising + 1, "decreasing": 1 / rising, "increasing": rising}
        return cls(means, np.sqrt(variances[pattern]))


@dataclass(frozen=True)
class TwoGroups(CompiledModel):
    """k systems, of which the first `leaders` have one mean and the rest another."""

    k: int
    leaders: int
    leaders_mean: float
    others_mean: float
    variance: float

    def __len__(self) -> int:
        return self.k

    def systems(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        means = np.full((stop - start, 1), self.others_mean)
        means[: max(0, self.leaders - start)] = self.leaders_mean
        return means, np.full_like(means, math.sqrt(self.variance))

    def fingerprint(self) -> str:
        return digest(astuple(self))

    def typical_systems(self) -> tuple[np.ndarray, np.ndarray]:
        return self.systems(max(0, self.leaders - 1), min(self.k, self.leaders + 1))


class Halves(TwoGroups):
    """Half the systems at -gap, and the rest at +gap."""

    keys = _Large
    about = About(
        "A test problem: half the systems are below 0, and half above.", _SYSTEMS, goal=_BELOW_ZERO
    )

    @classmethod
    def build(cls, given: Declaration) -> Self:
        large = given.checked(_Large)
        return cls(large.k, large.k // 2, -large.gap, large.gap, large.variances)


class Slippage(TwoGroups):
    """The slippage configuration: one system at 0, and the rest at gap."""

    keys = _Large
    about = About(
        "A test problem: one system's mean is 0, and the others' are equal.",
        _SYSTEMS,
        goal={"find": "best", "minimize": "y"},
    )

    @classmethod
    def build(cls, given: Declaration) -> Self:
        large = given.checked(_Large)
        return cls(large.k, 1, 0.0, large.gap, large.variances)

"""Macro-replications: the task that makes a range of them, and the tally of their outcomes."""

from __future__ import annotations

import bisect
import itertools
import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from hpcsel.backends.base import Task

# Beyond these, the detail would grow with the work, and is left out.
MOST_SYSTEMS = 1000
MOST_ANSWERS = 1000

_LEVELS = "0.05", "0.25", "0.5", "0.75", "0.95", "0.99"


@dataclass(frozen=True)
class Tally:
    """Sums over macro-replications. They are all integers, so the order of adding is free."""

    macroreps: int = 0
    wrong: int = 0
    intolerable: int = 0
    undecided: int = 0
    observations: int = 0
    squares: int = 0
    # Macro-replications by their observations, to three significant figures.
    histogram: dict[str, int] = field(default_factory=dict)
    # Lists by system: observations, selected, undecided and wrong.
    systems: dict[str, list[int]] = field(default_factory=dict)
    # Macro-replications by the selected positions, joined with spaces. None if too many.
    answers: dict[str, int] | None = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # The posterior estimates of being right, in millionths.
    posterior: int = 0

    @classmethod
    def of(cls, outcomes: Any, **details: Any) -> Tally:
        """The tally of arrays, by macro-replication, of observations and of bad designs."""
        counts = np.asarray(outcomes["observations"])
        exact = counts if int(counts.max()) ** 2 * len(counts) < 2**63 else counts.astype(object)
        unit = 10 ** np.searchsorted(10 ** np.arange(3, 19), counts, side="right")
        values, repeats = np.unique((counts + unit // 2) // unit * unit, return_counts=True)
        return cls(
            macroreps=len(counts),
            wrong=int(np.count_nonzero(outcomes["wrong"])),
            intolerable=int(np.count_nonzero(outcomes["intolerable"])),
            undecided=int(np.count_nonzero(outcomes["undecided"])),
            observations=int(exact.sum()),
            squares=int((exact * exact).sum()),
            histogram=dict(zip(map(str, values.tolist()), repeats.tolist(), strict=True)),
            **details,
        )

    @classmethod
    def of_one(cls, outcome: Mapping[str, Any], **details: Any) -> Tally:
        """The tally of one macro-replication."""
        return cls.of({name: [value] for name, value in outcome.items()}, **details)

    def __add__(self, other: Tally) -> Tally:
        answers = None
        if self.answers is not None and other.answers is not None:
            answers = _added(self.answers, other.answers)
        systems = self.systems or other.systems
        if self.systems and other.systems:
            systems = {
                name: list(map(int.__add__, column, other.systems[name]))
                for name, column in self.systems.items()
            }
        return Tally(
            self.macroreps + other.macroreps,
            self.wrong + other.wrong,
            self.intolerable + other.intolerable,
            self.undecided + other.undecided,
            self.observations + other.observations,
            self.squares + other.squares,
            _added(self.histogram, other.histogram),
            systems,
            answers if answers is not None and len(answers) <= MOST_ANSWERS else None,
            sorted({*self.warnings, *other.warnings}),
            self.posterior + other.posterior,
        )

    def share(self, count: int) -> float | None:
        return count / self.macroreps if self.macroreps else None

    def interval(self, count: int) -> tuple[float, float]:
        """Clopper and Pearson's exact 95% interval for a share."""
        from scipy.special import betaincinv

        rest = self.macroreps - count
        low = float(betaincinv(count, rest + 1, 0.025)) if count else 0.0
        return low, float(betaincinv(count + 1, rest, 0.975)) if rest else 1.0

    def standard_error(self) -> float | None:
        if (m := self.macroreps) < 2:
            return None
        return math.sqrt((m * self.squares - self.observations**2) / (m * m * (m - 1)))

    def quantiles(self) -> dict[str, int]:
        values = sorted(self.histogram, key=int)
        below = list(itertools.accumulate(self.histogram[value] for value in values))
        return {
            level: int(values[bisect.bisect_left(below, Fraction(level) * self.macroreps)])
            for level in _LEVELS
            if values
        }


def millionths(probabilities: Any) -> int:
    """The sum of some probabilities in whole millionths, which add up exactly."""
    return int(np.rint(1e6 * probabilities).astype(np.int64).sum())


def _added(first: dict[str, int], second: dict[str, int]) -> dict[str, int]:
    total = Counter(first)
    total.update(second)
    return dict(total)


@dataclass(kw_only=True)
class Macroreps(Task):
    """The macro-replications from start to stop. Its value is the fields of their Tally."""

    start: int = 0
    stop: int = 0

    @abstractmethod
    def tallies(self, macroreps: range) -> Iterator[Tally]:
        """Make and judge them, one or several to a tally. With none, it may warm up."""

    def run(self) -> dict[str, Any]:
        return vars(sum(self.tallies(range(self.start, self.stop)), Tally()))

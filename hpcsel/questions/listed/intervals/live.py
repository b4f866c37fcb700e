"""`intervals` under way: it keeps every run, and asks for those that its open claims lack."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsel.models.statistics import percentile_of
from hpcsel.questions.display import position_list
from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.design_results import DesignResults, Variances
from hpcsel.questions.listed.intervals.evidence import THRESHOLD, Evidence
from hpcsel.questions.listed.intervals.samples import Samples
from hpcsel.questions.listed.intervals.verdicts import Verdicts, verdicts_of, wanted_runs
from hpcsel.questions.listed.live import Draw, LiveProcedure, Played
from hpcsel.settings import Output

GROWTH = 3.0  # the most times its runs that a design is thought to need
_SHARE = 1 / 4  # of what it is thought to lack, which one round gives it
_EVIDENT = 100  # runs of each side, after which a near tie is pointed out


class LiveIntervals(LiveProcedure):
    """Rounds of runs, after each of which the answer is worked out afresh from all of them."""

    procedure: Any
    state: Samples

    def __init__(self, procedure: Any, declared: Mapping[str, Output], k: int) -> None:
        super().__init__(procedure, declared, k)
        self.wants = dict.fromkeys(range(k), procedure.first_stage)
        self._spent = k * procedure.first_stage
        self._prospects = np.ones(k)

    def _begin(self, kinds: np.ndarray) -> None:
        self.plan, self.state = None, Samples(self._k, kinds)
        names = (name for name in self.procedure.outputs if name not in self.outputs)
        self._percentiles = {name: own for name in names if (own := percentile_of(name))}

    def _consume(self, trial: int, runs: list[list[float]]) -> tuple[int, int]:
        self.state.add(trial, np.array(runs))
        return len(runs), self.wants[trial] - len(runs)

    def judge(self) -> tuple[Evidence, Verdicts]:
        """What the runs so far show."""
        self.state.settle()
        evidence = Evidence(self.procedure, self.state, self.outputs, self._percentiles)
        return evidence, verdicts_of(self.procedure.problem, evidence)

    def _next_stage(self) -> None:
        if self._spent == self.procedure.budget:  # no verdict could ask for more
            self.state.settle()
            return
        procedure, (_, verdicts), n = self.procedure, self.judge(), self.state.n
        lacking = np.maximum(np.maximum(*wanted_runs(verdicts.open, n, GROWTH)) - n, 0)
        runs = np.minimum(lacking, np.ceil(np.clip(_SHARE * lacking, n / 16, n)))
        if not (runs := np.minimum(runs, procedure.cap - n).astype(int)).any():
            # The cap has stopped one side of every open claim. The other may yet prove it.
            sides = verdicts.open["sides"][verdicts.open["runs"] + verdicts.open["least"] > 0]
            runs = np.minimum(n // 8 + 1, procedure.cap - n) * np.isin(range(self._k), sides)
        if procedure.budget and (left := procedure.budget - self._spent) < runs.sum():
            runs = np.diff(np.cumsum(runs) * left // runs.sum(), prepend=0)
        self._spent += int(runs.sum())
        self._prospects = np.sqrt((lacking - runs).clip(0) / max(1, lacking.max()))
        self.wants = {design: own for design, own in enumerate(runs.tolist()) if own}

    def needed(self, trial: int) -> int:
        return self.counts[trial] + self.wants[trial]

    def room(self, trial: int) -> int:
        room, budget = self.procedure.cap - self.counts[trial], self.procedure.budget
        return min(room, self.wants.get(trial, 0) + budget - self._spent) if budget else room

    def prospects(self) -> np.ndarray:
        return self._prospects

    def progress(self) -> tuple[int, int, str]:
        return self._spent - sum(self.wants.values()), self._spent, "runs"

    def portion(self, k: int) -> LiveIntervals:
        """The first stage on k designs."""
        problem = replace(self.procedure.problem, goal="ranking", k=k, tiers=((k, True),))
        first = replace(self.procedure, problem=problem, budget=k * self.procedure.first_stage)
        return LiveIntervals(first, self._declared, k)

    def play(self, draw: Draw) -> Iterator[Played]:
        _, replicate = self.address(0)
        while wants := dict(self.wants):
            for design, runs in wants.items():
                indices = self.counts[design] + np.arange(runs)
                self._take(design, draw(np.full(runs, design), replicate, indices))
            designs, room = np.array(list(wants)), (self.procedure.budget or np.inf) - self._spent
            yield Played(designs, replicate, np.array(self.counts)[designs], 1, room)

    def warm_up(self) -> None:
        self.judge()

    def design_results(self) -> DesignResults:
        evidence, verdicts = self.judge()
        n, values = self.state.n.copy(), evidence.values
        chosen, places = verdicts.selected[n[verdicts.selected] > 0], np.full(self._k, -1)
        places[chosen] = np.arange(len(chosen))
        columns = values[..., 0], values[..., 1:], places >= 0, verdicts.undecided | (n == 0)
        ordered = self.procedure.problem.ordered
        return DesignResults(0, evidence.names, n, *columns, places if ordered else None)

    def variances(self) -> Variances:
        self.state.settle()
        return super().variances() | {name: [None] * self._k for name in self._percentiles}

    def warnings(self) -> list[str]:
        self.state.settle()
        found = assumptions.warnings(self.procedure, self.outputs, self.state, self.state.n)
        return found + [
            f"The model gives an output named {name}, so the goal is about that output's mean, "
            "which is taken to be normal. For a percentile across runs, rename the output."
            for name in self.procedure.outputs
            if self._checks and percentile_of(name) and name not in self._percentiles
        ]

    def remarks(self) -> list[str]:
        """A note on the longest near tie among the open claims, if there is one."""
        evidence, verdicts = self.judge()
        claims, n = verdicts.open, np.append(self.state.n, 2**62)
        runs, reach = n[claims["sides"]].min(1), claims["excess"] + claims["gap"]
        tied = (runs >= _EVIDENT) & np.isfinite(reach) & (abs(claims["gap"]) < reach / 2)
        if not tied.any():
            return []
        claim = claims[np.argmax(runs * tied)]
        criterion = self.procedure.criteria[claim["column"]]
        designs = sorted(self.positions[own] for own in claim["sides"] if own != THRESHOLD)
        sides = f"designs {position_list(designs)} are close to each other"
        if len(designs) == 1:
            sides = f"design {designs[0]} is close to {criterion.threshold:g}"
        tolerance = 1.1 * (claim["excess"] + evidence.slacks[claim["column"]])
        return [
            f"Near tie: {sides} in {criterion.output}. A tolerance of about {tolerance:.2g} would "
            "settle that with the runs so far."
        ]

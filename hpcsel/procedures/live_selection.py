"""A selection procedure that is told its observations, a round at a time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsel.compilation import call
from hpcsel.findings import Findings
from hpcsel.procedures.forecast import Forecast
from hpcsel.procedures.live import Live
from hpcsel.procedures.selection import Selection
from hpcsel.procedures.selector import Selector
from hpcsel.settings import Output
from hpcsel_kernels.selection import rounds

_MOST_HELD = 4096


class LiveSelection(Live):
    procedure: Selection

    def __init__(
        self, procedure: Selection, declared: Mapping[str, Output], seed: int, macrorep: int
    ) -> None:
        self._seed, self._macrorep = seed, macrorep
        self._told: list[list[float]] = []
        self._tellers: list[int] = []
        super().__init__(procedure, declared, procedure.k)
        self.wants = self._first_wants

    def _begin(self, kinds: np.ndarray) -> np.ndarray:
        everyone = np.arange(self._k)
        self._selector = Selector(self.procedure, self._outputs, kinds, self._seed, everyone)
        self._selector.reset(self._macrorep)
        self._targets = self._selector.state.designs["target"]
        self._forecast: Forecast | None = None
        self._first_wants = self._round(self._selector.step())
        return self._selector.state.moments

    def _round(self, queue: np.ndarray) -> dict[int, int]:
        self._spent = int(self._selector.state.progress["spent"])
        target, counts = self._targets.item, self.counts
        return {trial: room for trial in queue.tolist() if (room := target(trial) - counts[trial])}

    def _consume(self, trial: int, runs: list[list[float]]) -> tuple[int, int]:
        self._tellers += [trial] * len(runs)  # first, in case of an interruption
        self._told += runs
        if len(self._told) > _MOST_HELD or not self.counts[trial]:  # later runs are held to a first
            self._hand_over()
        return len(runs), self.wants[trial] - len(runs)

    def _hand_over(self, stepping: bool = False) -> int:
        """Once a round, since the call costs more than a quick function's run."""
        designs = np.array(self._tellers, np.int64)
        runs = np.array(self._told, float).reshape(-1, len(self._outputs))
        self._told, self._tellers = [], []
        return call(rounds.tell, *self.kernel_arguments(), designs, runs, stepping)

    def _next_stage(self) -> None:
        selector, compiled = self._selector, not self.procedure.rule
        queued = self._hand_over(stepping=compiled)
        self.wants = self._round(selector.state.queue[:queued] if compiled else selector.step())

    def needed(self, trial: int) -> int:
        return self.counts[trial] + self.wants[trial]

    def room(self, trial: int) -> int:
        room, budget = self.procedure.cap - self.counts[trial], self.procedure.budget
        return min(room, self.wants.get(trial, 0) + budget - self._spent) if budget else room

    def prospects(self) -> np.ndarray:
        self._hand_over()
        if self._forecast is None:
            self._forecast = Forecast(self._selector)
        return self._forecast.prospects()

    def kernel_arguments(self) -> tuple[Any, Any]:
        return self._selector.plan, self._selector.state

    def portion(self, k: int) -> LiveSelection:
        """Only the first stage is known before the designs meet."""
        runs = min(self.wants.values())
        problem = replace(self.procedure.problem, goal="ranking", k=k, tiers=((k, True),))
        first = replace(self.procedure, name="equal", problem=problem, rule=None)
        first = replace(first, first_stage=runs, budget=k * runs)
        return LiveSelection(first, self._declared, self._seed, self._macrorep)

    def progress(self) -> tuple[int, int, str]:
        total = self.procedure.budget if self.procedure.entry.needs == "budget" else self._spent
        return self._spent - sum(self.wants.values()), total or 0, "runs"

    def warm_up(self) -> None:
        self.findings()
        if self.procedure.rule:
            _ = self.procedure.rule.function

    def findings(self) -> Findings:
        self._hand_over()
        return self._selector.twin().findings()

    def variances(self) -> dict[str, list[float | None]]:
        self._hand_over()
        return super().variances()

    def warnings(self) -> list[str]:
        self._hand_over()
        return self._selector.warnings()

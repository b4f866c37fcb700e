"""A selection procedure that is told its runs, a round at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsel.questions.listed.design_results import DesignResults, Variances
from hpcsel.questions.listed.live import MAILBOX_RUNS, Draw, LiveProcedure, Played
from hpcsel.questions.selection.plan import SelectionPlan
from hpcsel.questions.selection.selector import Selector, most_claims
from hpcsel.settings import Output
from hpcsel.system.compilation import address, call
from hpcsel_kernels.selection import estimates, rounds, ue
from hpcsel_kernels.selection import state as records
from hpcsel_kernels.selection.user_loop import selection_loop

_RECENCY = 0.3  # the weight of the latest round in a design's share of the runs
_warm: set[tuple[type, str]] = set()  # the procedures and goals whose kernels are loaded


class LiveSelection(LiveProcedure):
    """A selection under way, which gathers a round's runs for its Selector."""

    procedure: SelectionPlan

    def __init__(
        self, procedure: SelectionPlan, declared: Mapping[str, Output], seed: int, macrorep: int
    ) -> None:
        self._seed, self._macrorep = seed, macrorep
        self._told: list[list[float]] = []
        self._tellers: list[int] = []
        super().__init__(procedure, declared, procedure.k)
        self.wants = self._first_wants

    def _begin(self, kinds: np.ndarray) -> None:
        everyone = np.arange(self._k)
        self._selector = Selector(self.procedure, self.outputs, kinds, self._seed, everyone)
        self._selector.reset(self._macrorep)
        self.plan, self.state = self._selector.plan, self._selector.state
        self._targets = self.state.designs["target"]
        self._forecast: Forecast | None = None
        self._first_wants = self._round(self._selector.step())

    def _round(self, queue: np.ndarray) -> dict[int, int]:
        """The runs that each of a new round's queued designs lacks."""
        self._spent = int(self.state.progress["spent"])
        target, counts = self._targets.item, self.counts
        return {trial: room for trial in queue.tolist() if (room := target(trial) - counts[trial])}

    def _consume(self, trial: int, runs: list[list[float]]) -> tuple[int, int]:
        self._tellers += [trial] * len(runs)  # first, in case of an interruption
        self._told += runs
        # Later runs are held to a first.
        if len(self._told) > MAILBOX_RUNS or not self.counts[trial]:
            self._hand_over()
        return len(runs), self.wants[trial] - len(runs)

    def _hand_over(self) -> None:
        """Give the kernels the gathered runs. A call costs more than a quick function's run."""
        designs, runs, self._tellers, self._told = self._tellers, self._told, [], []
        self._post(designs, runs)

    def _post(self, designs: Any, runs: Any) -> None:
        for start in range(0, len(runs), MAILBOX_RUNS):
            count = min(MAILBOX_RUNS, len(runs) - start)
            self.mailbox.trials[:count] = designs[start : start + count]
            self.mailbox.runs[:count] = runs[start : start + count]
            call(rounds.exchange, self.state, self.mailbox, count, False)

    def _next_stage(self) -> None:
        self._hand_over()
        self.wants = self._round(self._selector.step())

    def _exchange_kernel(self) -> Any:
        self._hand_over()
        return rounds.exchange

    def _catch_up(self) -> None:
        self.counts[:] = self.state.designs["n"].tolist()
        self.wants = self._round(self.state.queue[: self.state.progress["queued"]])

    def needed(self, trial: int) -> int:
        return self.counts[trial] + self.wants[trial]

    def room(self, trial: int) -> int:
        room = self.procedure.cap - self.counts[trial]
        budget = self.procedure.budget
        return min(room, self.wants.get(trial, 0) + budget - self._spent) if budget else room

    def prospects(self) -> np.ndarray:
        self._hand_over()
        if self._forecast is None:
            self._forecast = Forecast(self._selector)
        return self._forecast.prospects()

    def play(self, draw: Draw) -> Iterator[Played]:
        procedure, progress, counts = self.procedure, self.state.progress, self.state.designs["n"]
        queue, (_, replicate) = self.state.queue[: progress["queued"]], self.address(0)
        last = np.inf if procedure.adaptive else procedure.last_round
        while len(queue):
            targets = self._targets[queue]
            # A vast round goes in parts, to bound the memory.
            while (runs := np.minimum(targets - counts[queue], 1 + 2**20 // len(queue))).any():
                designs = np.repeat(queue, runs)
                firsts = counts[queue] - (runs.cumsum() - runs)
                indices = np.repeat(firsts, runs) + np.arange(len(designs))
                self._post(designs, draw(designs, replicate, indices))
                room = (procedure.budget or np.inf) - progress["spent"]
                room = room if progress["round"] < last else 0
                yield Played(queue.copy(), replicate, counts[queue], 1, room)
            queue = self._selector.step()

    def compiled_loop(self, fill: Any) -> Any:
        return selection_loop(fill)

    def portion(self, k: int) -> LiveSelection:
        """The first stage on k designs, which is all that is known before they are compared."""
        first = self.procedure.first_stage_only(k, min(self.wants.values()))
        return LiveSelection(first, self._declared, self._seed, self._macrorep)

    def progress(self) -> tuple[int, int, str]:
        total = self.procedure.budget if self.procedure.needs == "budget" else self._spent
        return self._spent - sum(self.wants.values()), total or 0, "runs"

    def warm_up(self) -> None:
        if (kind := (type(self.procedure), self.procedure.problem.goal)) not in _warm:
            call(rounds.exchange, self.state, self.mailbox, 0, False)
            self.design_results()
            _warm.add(kind)
        if self.procedure.rule:
            _ = self.procedure.rule.function

    def design_results(self) -> DesignResults:
        self._hand_over()
        return (self._selector.snapshot() if self.wants else self._selector).design_results()

    def variances(self) -> Variances:
        self._hand_over()
        return super().variances()

    def remarks(self) -> list[str]:
        self._hand_over()
        return self.procedure.remarks(self._selector, self.positions)

    def warnings(self) -> list[str]:
        self._hand_over()
        return self._selector.warnings()


class Forecast:
    """A guess at which designs will get more runs, so that those can be made ahead."""

    def __init__(self, selector: Selector) -> None:
        self._selector = selector
        self._targets = selector.state.designs["target"].copy()
        self._shares = np.zeros(len(self._targets))

    def prospects(self) -> np.ndarray:
        """From 0 to 1: the root of a design's p-value, or of its recent share of the runs."""
        procedure, state = self._selector.procedure, self._selector.state
        if not procedure.adaptive:
            # Those of this round go on to the next, if there is one.
            queued = state.queue[: state.progress["queued"]]
            prospects = np.zeros(len(state.designs))
            prospects[queued] = state.progress["round"] < procedure.last_round
            return prospects
        p_values = self._p_values()
        if state.designs["n"].min() < 2:  # they mean nothing yet
            return np.ones(len(self._targets))
        if (asked := state.designs["target"] - self._targets).any():
            self._shares += _RECENCY * (asked / asked.max() - self._shares)
            self._targets += asked
        shares = self._shares / (self._shares.max() or 1)
        return np.sqrt(np.maximum(p_values, shares)) * (state.designs["standing"] <= records.OPEN)

    def _p_values(self) -> np.ndarray:
        """Each design's largest p-value so far, as a share of the largest of all."""
        selector, problem = self._selector, self._selector.procedure.problem
        claims = np.zeros(most_claims(problem, problem.k, True), records.CLAIM)
        state = replace(selector.snapshot().state, claims=claims)
        shape = selector.procedure.shape
        for kernel in estimates.estimate, shape.answer, shape.claim, ue.uncertainty:
            call(rounds.run_part, address(kernel, selector.plan, state), selector.plan, state)
        return np.nan_to_num(state.designs["weight"])

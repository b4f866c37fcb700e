"""A feasibility procedure that is told its runs one by one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.compiled import in_slices
from hpcsel.questions.listed.design_results import DesignResults, pooled
from hpcsel.questions.listed.live import Draw, LiveProcedure, Played
from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.settings import Output
from hpcsel.store.checkpoint import Checkpoint
from hpcsel.system.compilation import address, call
from hpcsel_kernels import records
from hpcsel_kernels.feasibility import live
from hpcsel_kernels.feasibility.user_loop import feasibility_loop
from hpcsel_kernels.random import chunks


def next_horizon(runs: int) -> int:
    """The runs a design at which the next round ends, where rounds are only for watching."""
    return runs + max(5, runs // 4)


class LiveFeasibility(LiveProcedure):
    """A feasibility test under way, in which each trial takes runs until it has a verdict."""

    # When paced: the runs that a trial may have in this round, and those that wait there.
    _horizon: int | None = None
    _waiting: dict[int, int]

    def __init__(self, procedure: ListedProcedure, declared: Mapping[str, Output], k: int) -> None:
        self.plan = procedure.kernel_plan()
        super().__init__(procedure, declared, k)
        self.wants = dict.fromkeys(range(len(self.counts)), procedure.n0)
        exact = any(declared[name].deterministic for name in procedure.outputs if name in declared)
        self._fewest = 2 if exact else procedure.n0

    def _begin(self, kinds: np.ndarray) -> None:
        constraints = self.procedure.criterion_records(self.outputs)
        self.state = live.new_state(self.plan, constraints, kinds, self._k)

    def _consume(self, trial: int, runs: list[list[float]]) -> tuple[int, int]:
        used, room = call(live.consume, self.plan, self.state, trial, np.array(runs))
        if self._horizon is None:
            return used, room
        self._waiting[trial] = room
        return used, min(room, self._horizon - self.counts[trial] - used)

    def pace(self) -> None:
        self._horizon, self._waiting = self.procedure.n0, {}

    def _read_wants(self, advancing: bool) -> bool:
        rooms = np.empty(len(self.counts), np.int64)
        moved = call(live.next_wants, self.plan, self.state, rooms, advancing)
        trials = np.flatnonzero(rooms > 0)
        self.wants = dict(zip(trials.tolist(), rooms[trials].tolist(), strict=True))
        return moved

    def _catch_up(self) -> None:
        self.counts[:] = self.state.trials["n"].ravel().tolist()
        self._read_wants(advancing=False)

    def _exchange_kernel(self) -> Any:
        return live.exchange

    def _next_stage(self) -> None:
        if self._horizon is not None:
            self.wants = {trial: room for trial, room in sorted(self._waiting.items()) if room > 0}
        while not self.wants:
            if not self._read_wants(advancing=True):
                return
        if self._horizon is not None:
            self._waiting, counts = self.wants, self.counts
            self._horizon = end = next_horizon(max(counts[trial] for trial in self.wants))
            self.wants = {own: min(room, end - counts[own]) for own, room in self.wants.items()}

    def needed(self, trial: int) -> int:
        return max(self.counts[trial] + 1, self._fewest)

    def room(self, trial: int) -> int:
        return self.wants.get(trial) or int(self.plan["cap"]) - self.counts[trial]

    def prospects(self) -> np.ndarray:
        verdicts = self.state.trials["verdict"]
        # A dispute between RFDP's replicates reopens every trial.
        disputed = (verdicts[:, 0] * verdicts[:, -1] < 0).any()
        return np.where(verdicts.ravel() == records.OPEN, 1.0, 0.2 * disputed)

    def play(self, draw: Draw) -> Iterator[Played]:
        self.pace()
        while wants := self.wants:
            trials, rooms = np.array(list(wants.items())).T
            before = np.array([self.counts[trial] for trial in trials])
            designs, replicates = np.divmod(trials, self.procedure.replicates)
            ends = rooms.cumsum()
            indices = np.repeat(before - ends + rooms, rooms) + np.arange(ends[-1])
            runs = draw(np.repeat(designs, rooms), np.repeat(replicates, rooms), indices)
            for trial, rows in zip(trials.tolist(), np.split(runs, ends[:-1]), strict=True):
                while len(rows) and trial in wants:
                    rows = rows[self._take(trial, rows) :]
            counts = np.array([self.counts[trial] for trial in trials])
            # After its first stage, a trial asks for one run at a time.
            depth = int((counts - np.maximum(before, self._fewest - 1)).max())
            yield Played(designs, replicates, counts, max(1, depth), np.inf)

    def compiled_loop(self, fill: Any) -> Any:
        room_after = address(live.room_after, self.plan, self.state, 0, np.empty((1, 1)))
        advance = address(live.advance, self.plan, self.state)
        return feasibility_loop(fill, room_after, advance)

    def portion(self, k: int) -> LiveFeasibility:
        budget = self.procedure.budget and self.procedure.budget * k // self._k
        return LiveFeasibility(replace(self.procedure, budget=budget), self._declared, k)

    def progress(self) -> tuple[int, int, str]:
        return (len(self.counts) - len(self.wants)) // self.procedure.replicates, self._k, "designs"

    def warm_up(self) -> None:
        blank = LiveFeasibility(self.procedure, {}, 1)
        call(live.consume, blank.plan, blank.state, 0, np.empty((0, 1)))
        call(live.next_wants, blank.plan, blank.state, np.empty(0, np.int64), True)
        call(live.exchange, blank.state, blank.mailbox, 0, False)
        blank.design_results()

    def feed(self, outputs: Sequence[str], checkpoint: Checkpoint | None, *systems: Any) -> None:
        """Run to the end on compiled systems: the source, distribution, records and macrorep."""
        self._use(list(outputs))
        scratch = np.empty(len(self.counts), np.int64), np.empty((chunks.CHUNK, len(outputs)))
        advance = partial(call, live.feed, self.plan, self.state, *systems, *scratch)
        if checkpoint:
            in_slices(advance, self.state.memory(), checkpoint)
        else:
            advance(2**63 - 1)
        self.wants, self.counts = {}, self.state.trials["n"].ravel().tolist()

    def design_results(self) -> DesignResults:
        state, constraints = self.state, self.state.constraints
        counts = state.trials["n"].copy()
        n, means, ends = pooled(counts, *self.procedure.intervals(state, counts))
        verdicts = state.trials["verdict"]
        undecided = (verdicts[:, 0] != verdicts[:, -1]) | (verdicts[:, 0] == records.OPEN)
        if self.procedure.replicates == 2 and self.wants:
            undecided[:] = True  # RFDP decides nothing before its last round
        excess = constraints["sign"] * (means[:, constraints["output"]] - constraints["threshold"])
        selected = np.where(undecided, (excess <= 0).all(axis=1), verdicts[:, 0] > 0)
        return DesignResults(0, self.outputs, n, means, ends, selected, undecided)

    def warnings(self) -> list[str]:
        counts = self.state.trials["n"].ravel()
        return assumptions.warnings(self.procedure, self.outputs, self.state, counts)

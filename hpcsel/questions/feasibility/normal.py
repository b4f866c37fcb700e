"""Feasibility tasks on normal systems, which run wholly in the kernels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpcsel.models.systems import SystemTable
from hpcsel.questions.listed.compiled import REPEATS, KernelTask, Setup, in_slices, tally_of
from hpcsel.questions.listed.design_results import MOST_INLINE, DesignResults, pooled
from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.replication.macroreps import Macroreps, Tally
from hpcsel.store.checkpoint import Checkpoint
from hpcsel.system.compilation import call
from hpcsel_kernels import certified
from hpcsel_kernels.feasibility import normal_systems, rounds
from hpcsel_kernels.feasibility.normal_systems import GO_ON, OUTCOME, SETTLE, SPEND, STAY, Block
from hpcsel_kernels.feasibility.step import WALK
from hpcsel_kernels.records import SCORE

# The most designs of one kernel call, which bounds a worker's memory.
BLOCK = 2**14
# Formatting more rows than this takes longer than starting processes to share it.
MOST_IN_THREADS = 500_000

# The runs from which a design's walk has checkpoints.
LONG = 2**26
_BY_DESIGN = "means", "sds", "trials", "walks"

# Sums of OUTCOME's fields over designs, with the least and greatest of their rounds.
Counts = dict[str, int]


class Stage(NamedTuple):
    """How far a pass takes each design: RFDP's round, the runs allowed, and the kernel's mode."""

    round: int
    allowance: int
    mode: int


def first_stage(procedure: ListedProcedure) -> Stage:
    if procedure.budget is None:
        return Stage(0, procedure.cap, SETTLE)
    return Stage(0, procedure.n0, SPEND if procedure.k <= BLOCK else STAY)


def least_designs(k: int, stage: Stage) -> int:
    """The fewest of k designs that a task of one pass may have."""
    return k if stage.mode == SPEND else max(1, min(BLOCK, k // 1024))


def following_stage(procedure: ListedProcedure, stage: Stage, counts: Counts) -> Stage:
    """The stage after a pass over all the designs, or the same if that pass is the answer.

    Designs that are run apart can only be coupled in this way: every pass starts afresh,
    and so no state outlives a task.
    """
    if stage.mode == SETTLE and counts["first_round"] != counts["last_round"]:
        return stage._replace(round=counts["last_round"])
    if stage.mode == STAY:
        totals = counts["observations"], counts["waits"], counts["disputes"]
        round_, allowance = call(rounds.next_stage, procedure.kernel_plan(), *stage[:2], *totals)
        return Stage(round_, allowance, STAY)
    return stage


def settle(procedure: ListedProcedure, run_pass: Callable[[Stage], Counts]) -> tuple[Stage, Counts]:
    """Make passes until one is the answer, and return its stage and counts."""
    stage = first_stage(procedure)
    while True:
        counts = run_pass(stage)
        if (following := following_stage(procedure, stage, counts)) == stage:
            return stage, counts
        stage = following


def add_counts(total: Counts, part: Counts) -> Counts:
    if not total:
        return part
    return {name: total[name] + count for name, count in part.items()} | {
        "first_round": min(total["first_round"], part["first_round"]),
        "last_round": max(total["last_round"], part["last_round"]),
    }


class _NormalTask(KernelTask):
    """A task that runs a test on normal systems, a block of designs at a time."""

    def _call(self, kernel: Any, *arguments: Any) -> Any:
        with self.source() as source:
            return call(kernel, self.setup.procedure.kernel_plan(), source, *arguments)

    def _block(self, start: int, stop: int) -> Block:
        constraints = self.setup.procedure.criterion_records(self.setup.model.outputs)
        systems = self.setup.model.systems(start, stop)
        return normal_systems.new_block(
            self.setup.procedure.kernel_plan(), constraints, start, *systems
        )

    def _run_block(self, block: Block, macrorep: int, stage: Stage, *results: np.ndarray) -> None:
        self._call(normal_systems.run_block, block, macrorep, *stage, *results)

    def _pass(
        self, macrorep: int, start: int, stop: int, stage: Stage, describe: Any = None
    ) -> Counts:
        """Run designs at a stage, a block at a time. `describe` gets each block and its scores."""
        counts: Counts = {}
        for first in range(start, stop, BLOCK):
            block = self._block(first, min(stop, first + BLOCK))
            outcomes, scores = np.zeros(1, OUTCOME), np.zeros(len(block.means), SCORE)
            self._run_block(block, macrorep, stage, outcomes, scores)
            own = dict(zip(outcomes.dtype.names or (), outcomes[0].tolist(), strict=True))
            own["first_round"] = own["last_round"] = own.pop("round")
            counts = add_counts(counts, own | {"selected": int(scores["selected"].sum())})
            stage = stage._replace(round=own["last_round"])
            if describe:
                describe(block, scores)
        return counts


@dataclass
class NormalMacroreps(_NormalTask, Macroreps):
    """Whole macro-replications on normal systems."""

    def tallies(self, macroreps: range) -> Iterator[Tally]:
        if (k := self.setup.procedure.k) > BLOCK:
            for macrorep in macroreps:
                yield Tally.of_one(
                    settle(self.setup.procedure, partial(self._pass, macrorep, 0, k))[1]
                )
            return
        block, stage = self._block(0, k), first_stage(self.setup.procedure)
        for first in macroreps[::REPEATS]:
            outcomes = np.zeros(min(REPEATS, macroreps.stop - first), OUTCOME)
            scores = np.zeros(k, SCORE)
            self._call(normal_systems.run_block, block, first, *stage, outcomes, scores)
            yield tally_of(outcomes, scores)


@dataclass
class DesignsPass(_NormalTask):
    """A run of the designs from start to stop, in one macro-replication and at one stage."""

    start: int
    stop: int
    macrorep: int
    stage: Stage
    described: bool  # whether its value has each design's result
    checkpoint: Checkpoint | None = None

    @property
    def holds_gil(self) -> bool:
        return self.described and self.setup.procedure.k > MOST_IN_THREADS

    def run(self) -> dict[str, Any]:
        self.parts: list[DesignResults] = []
        describe = self._describe if self.described else None
        counts = self._pass(self.macrorep, self.start, self.stop, self.stage, describe)
        if not self.described:
            return {"counts": counts}
        if self.setup.procedure.k <= MOST_INLINE:
            records = [record for part in self.parts for record in part.records()]
            return {"counts": counts, "records": records}
        labels = self.setup.model.parameters
        rows = (part.csv(labels(part.first, part.first + len(part.n))) for part in self.parts)
        return {"counts": counts, "csv": "".join(rows)}

    def _long_walks(self, block: Block) -> list[tuple[int, Block]]:
        """The designs that are long enough for checkpoints of their own, each as a block."""
        found = []
        for i in np.flatnonzero(block.trials["n"][:, 0] >= LONG).tolist():
            rows = {name: getattr(block, name)[i : i + 1] for name in _BY_DESIGN}
            found.append((i, block._replace(first=block.first + i, **rows)))
        return found

    def _run_block(self, block: Block, macrorep: int, stage: Stage, *results: np.ndarray) -> None:
        if self.checkpoint:
            run = partial(self._call, normal_systems.run_block)
            spare = np.zeros(1, OUTCOME), np.zeros(len(block.means), SCORE)
            run(block, 0, 0, min(LONG, stage.allowance), STAY, *spare)

            def advance(own: Block, runs: int) -> bool:
                allowance = min(int(own.trials["n"][0, 0]) + runs, stage.allowance)
                run(own, 0, 0, allowance, GO_ON, *spare)
                return bool(spare[0]["waits"][0])

            for _, own in self._long_walks(block):
                part = self.checkpoint.part(own.first)
                in_slices(partial(advance, own), [own.trials, own.walks], part)
            stage = stage._replace(mode=GO_ON)
        super()._run_block(block, macrorep, stage, *results)

    def _moments(self, block: Block) -> np.ndarray:
        """The mean noise and the variance of each trial's outputs, for which it walks again."""
        shape = *block.trials.shape, len(self.setup.model.outputs)
        walks, moments = np.zeros(shape, WALK), np.empty((2, *shape))
        describe = partial(self._call, normal_systems.describe)
        for i, own in self._long_walks(block) if self.checkpoint else ():
            assert self.checkpoint is not None
            advance = partial(describe, own, walks[i : i + 1], moments)
            in_slices(advance, [walks[i]], self.checkpoint.part(f"{own.first}-again"))
        describe(block, walks, moments, 2**62)
        return moments

    def _describe(self, block: Block, scores: np.ndarray) -> None:
        """Add a finished block's means, intervals and verdicts to `parts`."""
        counts = block.trials["n"]
        noises, variances = self._moments(block)
        sds = block.sds[:, None]
        self.variances = (sds**2 * variances).mean(axis=1)  # of the latest block, for a watcher
        means = block.means[:, None] + sds * noises
        with np.errstate(invalid="ignore"):
            widths = self._half_widths(counts)
            halves = np.where(sds > 0, sds * np.sqrt(variances) * widths[..., None], 0)
        ends = np.stack([means - halves, means + halves], axis=-1)
        verdicts = scores["selected"] > 0, scores["undecided"] > 0
        estimates = pooled(counts, means, ends)
        self.parts.append(
            DesignResults(block.first, self.setup.model.outputs, *estimates, *verdicts)
        )

    def _half_widths(self, counts: np.ndarray) -> np.ndarray:
        """An interval's half-width, in sample standard deviations."""
        beta, kappa = self.setup.procedure.interval_settings()
        if self.setup.procedure.kernel == "step":
            widths = np.empty(counts.shape)
            call(certified.reaches, counts.flatten(), beta, kappa, widths.reshape(-1))
            return widths
        from scipy.special import gammaincinv

        # The bridge kernel has only the first stage's variance. Half of β bounds σ from it,
        # and half goes to the normal mixture for a known σ.
        freedom = self.setup.procedure.n0 - 1
        inflation = freedom / (2 * gammaincinv(freedom / 2, beta / 2))
        evidence = 2 * math.log(2 / beta) + np.log1p(counts / kappa)
        return np.sqrt(inflation * (counts + kappa) * evidence) / counts


class NormalWarmUp(DesignsPass):
    """A pass over one constant design, which compiles or loads a procedure's kernels."""

    def __init__(self, procedure: ListedProcedure, described: bool) -> None:
        zeros = np.zeros((1, len(procedure.outputs)))
        model = SystemTable(zeros, zeros, procedure.outputs)
        setup = Setup(model, replace(procedure, n0=2), {}, seed=0)
        super().__init__(setup, 0, 1, 0, Stage(0, 2, STAY), described)

    def run(self) -> dict[str, Any]:
        value = super().run()
        if first_stage(self.setup.procedure).mode == STAY:
            following_stage(self.setup.procedure, self.stage, value["counts"])
        return value

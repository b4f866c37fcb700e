"""GSP and the knockout tournament on very many systems: blocks run apart, and their winners meet.

A block is one of GSP's groups, or a bracket of the tournament's first rounds. So the answer is
the one that the procedure gives with all the designs in one place.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from hpcsel.backends.base import Task
from hpcsel.models.systems import SystemTable
from hpcsel.questions.listed.compiled import KernelTask, Setup
from hpcsel.questions.listed.design_results import DesignResults
from hpcsel.questions.selection.compiled import CompiledSelector
from hpcsel.questions.selection.plan import SelectionPlan
from hpcsel.replication.macroreps import Macroreps, Tally
from hpcsel.replication.scheduler import Work
from hpcsel_kernels.selection import stages
from hpcsel_kernels.selection.state import OUT

Cover = Callable[[Work], None]


class BlockProcedure(SelectionPlan):
    """A procedure whose designs meet only within blocks, until the blocks' winners meet."""

    # Whether the blocks must know the leaders of the whole first stage.
    shares_leaders: ClassVar[bool] = False

    @property
    @abstractmethod
    def largest_block(self) -> int:
        """The designs in a full block."""

    @property
    @abstractmethod
    def rounds_apart(self) -> int:
        """The round at which the blocks' winners meet."""

    @property
    def block_size(self) -> int:
        # A budget ties the blocks together.
        return self.largest_block if self.k > self.largest_block and not self.budget else 0


@dataclass(frozen=True)
class SharedLeaders:
    """What GSP's groups must know of each other's first stage."""

    spread: float
    references: list[int]
    systems: SystemTable


@dataclass
class BlockTask(KernelTask):
    """A run of some blocks. Without `shared`, GSP's go no further than their first stage."""

    macrorep: int
    start: int
    stop: int
    shared: SharedLeaders | None
    described: bool

    def run(self) -> list[dict[str, Any]]:
        return [self._run_block(block) for block in range(self.start, self.stop)]

    def _run_block(self, block: int) -> dict[str, Any]:
        setup, procedure, shared = self.setup, self.setup.procedure, self.shared
        first = block * procedure.block_size
        count = min(procedure.block_size, procedure.k - first)
        positions = np.arange(first, first + count)
        parts = [setup.model.systems(first, first + count)]
        if shared:
            positions = np.append(positions, shared.references)
            parts.append((shared.systems.means, shared.systems.sds))
        systems = setup.systems(*parts)
        with self.source() as source:
            selector = CompiledSelector(setup, source, positions, systems)
            selector.reset(self.macrorep)
            progress, designs = selector.state.progress, selector.state.designs
            progress["entrants"] = procedure.k
            if shared:
                progress["spread"] = shared.spread
                designs["reference"] = np.isin(positions, shared.references)
                designs["standing"][count:] = OUT
            else:
                progress["pause"] = 1 if procedure.shares_leaders else procedure.rounds_apart
            selector.resume()
        output, sign = selector.state.criteria[0][["output", "sign"]].tolist()
        own = selector.state.moments[:count]
        means = sign * (own["origin"] + own["mean"])[:, output]
        if procedure.shares_leaders and not shared:
            references = np.flatnonzero(designs["reference"])
            leaders = [(float(means[own]), int(positions[own])) for own in references]
            return {"spread": float(progress["spread"]) * count, "leaders": leaders}
        winner = np.lexsort((means, designs["standing"][:count]))[0]
        return {
            "winner": [first + int(winner), *designs[["n", "standing"]][winner].tolist()],
            "moments": own[winner].tolist(),
            "observations": int(designs["n"][:count].sum()),
            "cut": bool(progress["cut"]),
            "truth": float((sign * systems["mean"][:count, output]).min()),
            "warnings": selector.warnings(),
            "findings": selector.design_results().part(0, count).pack() if self.described else None,
        }


@dataclass
class FinalTask(KernelTask):
    """The last rounds, among the blocks' winners, which are its setup's model."""

    macrorep: int
    blocks: list[dict[str, Any]]

    def run(self) -> dict[str, Any]:
        setup, blocks = self.setup, self.blocks
        positions, counts, standings = zip(*(block["winner"] for block in blocks), strict=True)
        with self.source() as source:
            selector = CompiledSelector(setup, source, positions, setup.systems())
            selector.reset(self.macrorep)
            progress, designs = selector.state.progress, selector.state.designs
            designs["n"], designs["standing"] = counts, standings
            designs["settled"] = designs["standing"] == OUT
            selector.state.moments[:] = [list(map(tuple, block["moments"])) for block in blocks]
            progress["round"] = setup.procedure.rounds_apart
            progress["cut"] = any(block["cut"] for block in blocks)
            selector.resume()
        return selector.design_results().pack()


@dataclass
class Tournament:
    """One answer by blocks. With `found`, each design's result goes there as it comes."""

    setup: Setup
    macrorep: int
    cover: Cover
    found: DesignResults | None = None
    blocks: list[dict[str, Any]] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return sorted({warning for block in self.blocks for warning in block["warnings"]})

    def _pass(
        self, name: str, shared: SharedLeaders | None, take: Callable[[dict[str, Any]], None]
    ) -> None:
        size, k = self.setup.procedure.block_size, self.setup.procedure.k

        def task_for(start: int, stop: int) -> BlockTask:
            part = self.setup.part(start * size, min(k, stop * size))
            return BlockTask(part, self.macrorep, start, stop, shared, self.found is not None)

        def take_each(start: int, stop: int, values: list[dict[str, Any]]) -> None:
            for value in values:
                take(value)

        self.cover(Work(name, -(-k // size), "blocks", task_for, take_each))

    def _share_leaders(self) -> SharedLeaders:
        groups: list[dict[str, Any]] = []
        self._pass("survey", None, groups.append)
        leaders = sorted(tuple(leader) for group in groups for leader in group["leaders"])
        references = [position for _, position in leaders[: stages.REFERENCES]]
        spread = sum(group["spread"] for group in groups) / self.setup.procedure.k
        return SharedLeaders(spread, references, self.setup.model.pick(references))

    def _take_block(self, block: dict[str, Any]) -> None:
        packed = block.pop("findings")
        if self.found is not None:
            size = self.setup.procedure.block_size
            first = block["winner"][0] // size * size
            rows = slice(first, first + size)
            self.found.place(rows, DesignResults.unpack(packed))
            # Its own winner is not yet the answer.
            self.found.selected[rows] = False
            self.found.undecided[block["winner"][0]] = True
            if self.found.places is not None:
                self.found.places[rows] = -1
        self.blocks.append(block)

    def run(self) -> DesignResults:
        """Run the blocks and then the final, and return the results of the blocks' winners."""
        shared = self._share_leaders() if self.setup.procedure.shares_leaders else None
        self._pass("heats", shared, self._take_block)
        winners = [block["winner"][0] for block in self.blocks]
        task = FinalTask(self.setup.pick(winners), self.macrorep, self.blocks)
        finals: list[DesignResults] = []

        def take(start: int, stop: int, packed: dict[str, Any]) -> None:
            finals.append(DesignResults.unpack(packed))

        self.cover(Work("final", 1, "finals", lambda start, stop: task, take))
        if self.found is not None:
            self.found.place(winners, finals[0])
        return finals[0]


def measure(setup: Setup, macrorep: int, cover: Cover) -> Tally:
    """The tally of one macro-replication by blocks."""
    tournament = Tournament(setup, macrorep, cover)
    final = tournament.run()
    blocks = tournament.blocks
    (objective,) = setup.procedure.criteria
    (finalist,) = final.order()
    winner = blocks[finalist]["winner"][0]
    means, _ = setup.model.systems(winner, winner + 1)
    mean = objective.sign * means[0, setup.model.outputs.index(objective.output)]
    gap = mean - min(block["truth"] for block in blocks)
    apart = sum(block["observations"] - block["winner"][1] for block in blocks)
    outcome = {
        "observations": apart + int(final.n.sum()),
        "undecided": final.undecided.any(),
        "wrong": gap > 0,
        "intolerable": gap > setup.procedure.tolerances[0] * (1 - 1e-9),
    }
    return Tally.of_one(outcome, warnings=tournament.warnings)


@dataclass
class BlockMacroreps(KernelTask, Macroreps):
    """Whole macro-replications, whose blocks are run one after another."""

    _block: Task | None = None

    def cancel(self) -> None:
        super().cancel()
        if self._block is not None:
            self._block.cancel()

    def tallies(self, macroreps: range) -> Iterator[Tally]:
        return (measure(self.setup, macrorep, self._cover) for macrorep in macroreps)

    def _cover(self, work: Work) -> None:
        self._block = task = work.task_for(0, work.total)
        task.cancelled = self.cancelled
        work.take(0, work.total, task.run())

"""A selection procedure on compiled systems."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.compiled import REPEATS, CompiledRun, Setup, in_slices, tally_of
from hpcsel.questions.listed.design_results import Variances, sample_variances
from hpcsel.questions.selection.selector import Selector
from hpcsel.replication.macroreps import Tally, millionths
from hpcsel.store.checkpoint import Checkpoint
from hpcsel.system.compilation import Wanted, address, call
from hpcsel_kernels.moments import BOUNDED
from hpcsel_kernels.records import SCORE
from hpcsel_kernels.selection import compiled

# One answer about fewer designs would not repay compiling a vectorised loop.
_MANY = 1000


def _is_plain(setup: Setup) -> bool:
    """Whether the problem is of the kind that the vectorised loops serve."""
    procedure = setup.procedure
    simple = procedure.problem.goal == "best" and len(setup.model.outputs) == 1 and procedure.k > 1
    return simple and not procedure.crn and (setup.measured or procedure.k >= _MANY)


class CompiledSelector(Selector, CompiledRun):
    """A selector that draws its own runs, of `systems`, which are at these positions."""

    def __init__(
        self, setup: Setup, source: Any, positions: Sequence[int] | np.ndarray, systems: np.ndarray
    ) -> None:
        normal, outputs = setup.model.distribution == "normal", setup.model.outputs
        kinds = assumptions.kinds(outputs, None if normal else setup.declared)
        # Whether a macro-replication can give no warning, and so needs no look from Python.
        ranged = (kinds["kind"] == BOUNDED).all() and setup.procedure.needs != "tolerance"
        self._silent, self._measured = normal or ranged, setup.measured
        self._shortcut = setup.procedure.shortcut(setup) if _is_plain(setup) else None
        whole = self._shortcut is not None
        self._sampler = compiled.new_sampler(source, setup.distribution, systems, whole)
        super().__init__(setup.procedure, outputs, kinds, setup.seed, np.asarray(positions), source)

    def _link(self, *others: Wanted, **extra: Any) -> None:
        arguments = self.plan, self.state, self._sampler
        draw = compiled.draw_singly if self.procedure.singly else compiled.draw
        others = (Wanted(draw, arguments),)
        if self._shortcut:
            loop, workspace = self._shortcut
            others = (Wanted(loop, (*arguments, workspace, 0)), *others)
        super()._link(*others, **({"prove": self.procedure.shape.prove} if self._measured else {}))
        self.plan["draw"] = address(draw, *arguments)
        if self._shortcut:
            found = address(loop, *others[0].arguments)
            self._sampler = replace(self._sampler, shortcut=found, workspace=workspace.address)
        self._arguments = self.plan, self.state, self._sampler

    def _called(self) -> list[Wanted]:
        if not self._measured:
            return [self._intervals()]
        tallies = 0, np.zeros(0, compiled.OUTCOME), np.zeros(0, SCORE)
        return [Wanted(compiled.replicate, (self.plan, self.state, self._sampler, *tallies), True)]

    def resume(self, runs: int = compiled.ENDLESS) -> bool:
        """Go on for about so many runs. Returns whether it has yet to reach its end or pause."""
        progress, source = self.state.progress, self.state.source
        until = min(compiled.ENDLESS, int(progress["spent"]) + runs)
        if not self.procedure.rule:
            call(compiled.run, *self._arguments, until)
        while self.procedure.rule and progress["spent"] < until and not source["halt"]:
            if not len(self.step()):
                break
            call(compiled.run_draw, *self._arguments)
        return not (progress["done"] or source["halt"])

    def finish(self, checkpoint: Checkpoint | None = None) -> None:
        self.reset(0)
        if checkpoint is None:
            self.resume()
            return
        parts = self.state.memory("source") + self._sampler.memory("source", "systems")
        parts += self._shortcut[1].memory() if self._shortcut else []
        in_slices(self.resume, parts, checkpoint)

    def rounds(self) -> Iterator[list[int]]:
        self.reset(0)
        while len(self.step()):
            yield self.state.designs["n"].tolist()
            call(compiled.run_draw, *self._arguments)

    def warm_up(self) -> None:
        if self.procedure.rule:
            _ = self.procedure.rule.function
        self.finish()
        if self._measured:
            outcomes, scores = np.zeros(0, compiled.OUTCOME), np.zeros(1, SCORE)
            call(compiled.replicate, *self._arguments, 0, outcomes, scores)
        if not self._measured or self.procedure.block_size:
            self.design_results()

    def remarks(self) -> list[str]:
        return self.procedure.remarks(self, range(len(self.state.designs)))

    def variances(self) -> Variances:
        return sample_variances(self.outputs, self.state.moments, self.state.designs["n"][:, None])

    def tallies(self, macroreps: range) -> Iterator[Tally]:
        for first in macroreps[::REPEATS]:
            outcomes = np.zeros(min(REPEATS, macroreps.stop - first), compiled.OUTCOME)
            scores = np.zeros(len(self.state.designs), SCORE)
            warnings = set()
            if self._silent and not self.procedure.rule:
                call(compiled.replicate, *self._arguments, first, outcomes, scores)
            else:
                for offset in range(len(outcomes)):
                    self.reset(first + offset)
                    self.resume()
                    warnings.update(self.warnings())
                    call(compiled.replicate, *self._arguments, -1, outcomes[offset:][:1], scores)
            posterior = millionths(outcomes["posterior"])
            yield tally_of(outcomes, scores, warnings=sorted(warnings), posterior=posterior)

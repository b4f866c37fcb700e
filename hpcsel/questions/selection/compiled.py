"""A selection procedure on compiled systems."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.compiled import REPEATS, CompiledRun, Setup, tally_of
from hpcsel.questions.listed.design_results import Variances, sample_variances
from hpcsel.questions.selection.selector import Selector
from hpcsel.replication.macroreps import Tally, millionths
from hpcsel.system.compilation import address, call
from hpcsel_kernels.records import SCORE
from hpcsel_kernels.selection import compiled


class CompiledSelector(Selector, CompiledRun):
    """A selector that draws its own runs, of `systems`, which are at these positions."""

    def __init__(
        self, setup: Setup, source: Any, positions: Sequence[int] | np.ndarray, systems: np.ndarray
    ) -> None:
        self._normal = setup.model.distribution == "normal"
        outputs = setup.model.outputs
        kinds = assumptions.kinds(outputs, None if self._normal else setup.declared)
        super().__init__(setup.procedure, outputs, kinds, setup.seed, np.asarray(positions), source)
        self._sampler = compiled.new_sampler(source, setup.distribution, systems)
        self._arguments = self.plan, self.state, self._sampler
        self.plan["draw"] = address(compiled.draw, *self._arguments)

    def resume(self) -> None:
        """Go on to the procedure's end, or its pause."""
        if not self.procedure.rule:
            call(compiled.run, *self._arguments)
            return
        while len(self.step()) and not self._sampler.source["halt"]:
            call(compiled.run_draw, *self._arguments)

    def finish(self, macrorep: int = 0) -> None:
        self.reset(macrorep)
        self.resume()

    def rounds(self) -> Iterator[list[int]]:
        self.reset(0)
        while len(self.step()):
            yield self.state.designs["n"].tolist()
            call(compiled.run_draw, *self._arguments)

    def warm_up(self, measured: bool) -> None:
        if self.procedure.rule:
            _ = self.procedure.rule.function
        self.finish()
        if measured:
            outcomes, scores = np.zeros(0, compiled.OUTCOME), np.zeros(1, SCORE)
            call(compiled.replicate, *self._arguments, 0, outcomes, scores)
        if not measured or self.procedure.block_size:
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
            if self._normal and not self.procedure.rule:
                call(compiled.replicate, *self._arguments, first, outcomes, scores)
            else:
                for offset in range(len(outcomes)):
                    self.finish(first + offset)
                    warnings.update(self.warnings())
                    call(compiled.replicate, *self._arguments, -1, outcomes[offset:][:1], scores)
            posterior = millionths(outcomes["posterior"])
            yield tally_of(outcomes, scores, warnings=sorted(warnings), posterior=posterior)

"""A selection procedure on compiled systems."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.compiled import REPEATS, CompiledRun, Setup, tally_of
from hpcsel.questions.listed.design_results import Variances, sample_variances
from hpcsel.questions.selection.selector import Selector
from hpcsel.replication.macroreps import Tally, millionths
from hpcsel.system.compilation import address, call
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
        normal = setup.model.distribution == "normal"
        outputs = setup.model.outputs
        kinds = assumptions.kinds(outputs, None if normal else setup.declared)
        super().__init__(setup.procedure, outputs, kinds, setup.seed, np.asarray(positions), source)
        shortcut = setup.procedure.shortcut(setup) if _is_plain(setup) else None
        self._sampler = compiled.new_sampler(source, setup.distribution, systems, bool(shortcut))
        self._measured = setup.measured
        # Whether a macro-replication can give no warning, and so needs no look from Python.
        ranged = (kinds["kind"] == BOUNDED).all() and setup.procedure.needs != "tolerance"
        self._silent = normal or ranged
        self.plan["draw"] = address(compiled.draw, self.plan, self.state, self._sampler)
        if shortcut:
            loop, self._workspace = shortcut
            found = address(loop, self.plan, self.state, self._sampler, self._workspace, 0)
            self._sampler = replace(
                self._sampler, shortcut=found, workspace=self._workspace.address
            )
        self._arguments = self.plan, self.state, self._sampler

    def resume(self) -> None:
        """Go on to the procedure's end, or its pause."""
        if not self.procedure.rule:
            call(compiled.run, *self._arguments, compiled.ENDLESS)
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
                    self.finish(first + offset)
                    warnings.update(self.warnings())
                    call(compiled.replicate, *self._arguments, -1, outcomes[offset:][:1], scores)
            posterior = millionths(outcomes["posterior"])
            yield tally_of(outcomes, scores, warnings=sorted(warnings), posterior=posterior)

"""A procedure joined to compiled systems."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsel.compilation import address, call
from hpcsel.models.compiled import CompiledModel
from hpcsel.procedures import assumptions
from hpcsel.procedures.selector import Selector
from hpcsel.settings import Output
from hpcsel.tally import MOST_SYSTEMS, Tally, millionths
from hpcsel_kernels import variates
from hpcsel_kernels.normal_systems import SCORE
from hpcsel_kernels.selection import compiled


@dataclass(frozen=True)
class Setup:
    """What a task needs of a case."""

    model: CompiledModel
    procedure: Any
    declared: Mapping[str, Output]
    seed: int

    @property
    def distribution(self) -> int:
        return variates.DISTRIBUTIONS.index(self.model.distribution)

    def with_model(self, model: CompiledModel) -> "Setup":
        return replace(self, model=model)

    def systems(self, *parts: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The kernels' records, from means and standard deviations."""
        means, scales = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        if self.distribution == variates.BERNOULLI:
            from scipy.special import ndtri

            scales = ndtri(means)
        systems = np.empty(means.shape, variates.SYSTEM)
        systems["mean"], systems["scale"] = means, scales
        return systems


class Rig(Selector):
    """A selector that draws its own runs, of `systems`, which are at these positions."""

    def __init__(
        self, setup: Setup, source: Any, positions: Sequence[int] | np.ndarray, systems: np.ndarray
    ) -> None:
        self._normal, outputs = setup.distribution == variates.NORMAL, setup.model.outputs
        kinds = assumptions.kinds(outputs, None if self._normal else setup.declared)
        super().__init__(setup.procedure, outputs, kinds, setup.seed, np.asarray(positions), source)
        self._bench = compiled.new_bench(source, setup.distribution, systems)
        self._arguments = self.plan, self.state, self._bench
        self.plan["draw"] = address(compiled.draw, *self._arguments)

    @classmethod
    def whole(cls, setup: Setup, source: Any) -> "Rig":
        k = setup.procedure.k
        return cls(setup, source, np.arange(k), setup.systems(setup.model.systems(0, k)))

    def play(self) -> None:
        """Go on to the procedure's end, or its pause."""
        if not self.procedure.rule:
            call(compiled.play, *self._arguments)
            return
        while len(self.step()) and not self._bench.source["halt"]:
            self.draw()

    def draw(self) -> None:
        """Make the runs of the round that `step` has queued."""
        call(compiled.run_draw, *self._arguments)

    def measure(self, start: int, stop: int) -> Tally:
        outcomes = np.zeros(stop - start, compiled.OUTCOME)
        scores, warnings = np.zeros(len(self.state.designs), SCORE), set()
        if (self._normal and not self.procedure.rule) or start == stop:
            call(compiled.replicate, *self._arguments, start, outcomes, scores)
        else:
            for offset in range(stop - start):
                self.reset(start + offset)
                self.play()
                warnings.update(self.warnings())
                call(compiled.replicate, *self._arguments, -1, outcomes[offset:][:1], scores)
        if start == stop:
            return Tally()
        names = SCORE.names or () if len(scores) <= MOST_SYSTEMS else ()
        return Tally.of(
            outcomes,
            systems={name: scores[name].tolist() for name in names},
            warnings=sorted(warnings),
            posterior=millionths(outcomes["posterior"]),
        )

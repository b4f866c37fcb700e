"""The base of the procedures that are told their runs, each design's in order."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcsel.errors import RunError
from hpcsel.models.outputs import Outputs
from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.design_results import DesignResults, Variances, sample_variances
from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.replication.prefetch import RunConsumer
from hpcsel.settings import Output


class LiveProcedure(RunConsumer):
    """A procedure under way that is told its runs. A trial is one replicate of one design."""

    # The kernels' records, which a compiled loop may take over.
    plan: Any
    state: Any

    def __init__(self, procedure: ListedProcedure, declared: Mapping[str, Output], k: int) -> None:
        self.procedure, self._declared, self._k = procedure, declared, k
        self.counts = [0] * (k * procedure.replicates)
        self.positions = range(k)
        self._checks: assumptions.RunChecks | None = None
        self._use(list(procedure.outputs))

    @abstractmethod
    def _begin(self, kinds: np.ndarray) -> None:
        """Set up `plan` and `state` for `_outputs`, which are of these kinds."""

    @abstractmethod
    def _consume(self, trial: int, runs: list[list[float]]) -> tuple[int, int]:
        """Offer a trial runs. Returns how many it took, and how many more this stage allows."""

    @abstractmethod
    def _next_stage(self) -> None:
        """Set `wants` anew, unless the procedure is over."""

    @abstractmethod
    def compiled_loop(self, fill: Any) -> Any:
        """A kernel that runs the procedure to its end, on the runs that `fill` makes."""

    @abstractmethod
    def portion(self, k: int) -> LiveProcedure:
        """A procedure on k of the designs, whose runs this one will ask for too, or nearly."""

    @abstractmethod
    def warm_up(self) -> None:
        """Compile the kernels now."""

    @abstractmethod
    def design_results(self) -> DesignResults:
        """The answer as it stands."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What the answer rests on beyond the stated assumption."""

    def remarks(self) -> list[str]:
        """What the user should know of the answer so far, such as a near tie."""
        return []

    def pace(self) -> None:
        """From the start, go in rounds even where the procedure needs none. The answer stays."""

    def counts_by_design(self) -> np.ndarray:
        """The runs taken so far, by design and replicate."""
        return np.reshape(self.counts, (self._k, -1))

    def variances(self) -> Variances:
        return sample_variances(self._outputs, self.state.moments, self.counts_by_design())

    def has_not_varied(self) -> bool:
        """Whether each design has given the same outputs in all its runs, though they may vary."""
        exact = all(
            self._declared.get(name, Output()).deterministic for name in self.procedure.outputs
        )
        columns = [self._outputs.index(name) for name in self.procedure.outputs]
        return not exact and max(self.counts) > 1 and not self.state.moments["m2"][:, columns].any()

    def address(self, trial: int) -> tuple[int, int]:
        return self.procedure.address(trial)

    def trial(self, design: int, replicate: int) -> int:
        return design * self.procedure.replicates + replicate % self.procedure.replicates

    def _use(self, outputs: list[str]) -> None:
        self._outputs = outputs
        self._begin(assumptions.kinds(outputs, self._declared))

    def tell(self, trial: int, runs: Sequence[Outputs]) -> int:
        checks = self._checks or self.learn_outputs(list(runs[0]))
        first = self.state.moments[trial]["origin"] if checks.exact and self.counts[trial] else None
        rows, fault = checks.rows(runs[: self.wants[trial]], first)
        if not rows:  # a later one is a fault only if the trial goes on to want that run
            design = self.positions[trial // self.procedure.replicates]
            raise RunError(f"run {self.counts[trial]} of design {design} {fault}")
        used, room = self._consume(trial, rows)
        self.counts[trial] += used
        if room > 0:
            self.wants[trial] = room
        else:
            del self.wants[trial]
            if not self.wants:
                self._next_stage()
        return used

    def learn_outputs(self, outputs: list[str]) -> assumptions.RunChecks:
        """Start afresh for the outputs that the simulator gives, once they are checked."""
        checks = assumptions.RunChecks(outputs, self.procedure.criteria, self._declared)
        self._use(checks.outputs)
        self._checks = checks
        return checks

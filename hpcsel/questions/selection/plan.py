"""A selection procedure's settings, and what it tells the kernels about itself."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from hpcsel.models.forward.seeds import COMMON
from hpcsel.questions.listed.goals import TIERED
from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.questions.selection.rules import Rule
from hpcsel_kernels.selection import constrained, estimates, pareto, rounds, tiers
from hpcsel_kernels.selection.state import PLAN


@dataclass(frozen=True)
class SelectionPlan(ListedProcedure):
    """A procedure that holds all its designs together, and gives them runs in rounds."""

    # Whether the runs so far tell which designs get the next. Else all in a round go on.
    adaptive: ClassVar[bool] = True
    # Whether it keeps each run of its first stage, for the variances of differences.
    paired: ClassVar[bool] = False
    # Whether it looks at every single run.
    singly: ClassVar[bool] = False

    first_stage: int  # the runs that every design gets first
    batch: int
    crn: bool
    group: int
    rounds: int
    rho: float
    rule: Rule | None = field(compare=False)

    @abstractmethod
    def kernels(self) -> dict[str, Any]:
        """Its own kernels, by the field of the kernels' plan. `advance` asks for each round."""

    @abstractmethod
    def first_stage_only(self, k: int, runs: int) -> SelectionPlan:
        """A procedure that only gives so many runs to each of k designs."""

    def constants(self) -> dict[str, Any]:
        """Values for its own fields of the kernels' plan."""
        return {}

    def scratch(self, k: int) -> dict[str, tuple[int, ...]]:
        """The shapes of the state's optional arrays, where it uses them."""
        return {}

    def shortcut(self, setup: Any) -> tuple[Any, Any] | None:
        """Its loop in `vectorised`, with a workspace, if it has one for this compiled model."""
        return None

    def remarks(self, selector: Any, positions: Sequence[int]) -> list[str]:
        """What the user should know of an answer that is under way, on the designs there."""
        return []

    @property
    def gives_verdicts(self) -> bool:
        """Whether its own tests decide the answer, and not the intervals."""
        return self.needs == "tolerance"

    @property
    def last_round(self) -> float:
        """The number of its last round, if that is known in advance."""
        return math.inf

    @property
    def block_size(self) -> int:
        """The designs in a block, if very many can be run a block at a time. Else 0."""
        return 0

    @property
    def shape(self) -> Any:
        """The module with the goal's kernels: `answer`, `claim` and `prove`."""
        if self.problem.goal in TIERED:
            return tiers
        return pareto if self.problem.goal == "pareto" else constrained

    def all_kernels(self) -> dict[str, Any]:
        """The kernels that will be called and no others, since each takes time to compile."""
        shared = {name: getattr(rounds, name) for name in ("reset", "step", "conclude")}
        shared |= {"estimate": estimates.estimate, "answer": self.shape.answer}
        if not self.gives_verdicts:
            shared |= {"bound": estimates.bound, "prove": self.shape.prove}
        return self.kernels() | shared

    def kernel_plan(self) -> Any:
        plan = np.zeros(1, PLAN)[0]
        for name in "n0", "first_stage", "cap", "batch", "group", "rounds", "rho", "crn", "alpha":
            plan[name] = getattr(self, name)
        plan["objectives"] = len(self.problem.objectives)
        plan["m"] = self.problem.tiers[0][0]
        plan["budget"] = self.budget or 2**63 - 1
        plan["beta"], plan["kappa"] = self.interval_settings()
        plan["verdicts"] = plan["eliminates"] = self.gives_verdicts
        for name, value in self.constants().items():
            plan[name] = value
        return plan

    def identity(self) -> dict[str, Any]:
        fingerprint = self.rule and self.rule.source.fingerprint()
        return asdict(replace(self, rule=None)) | {"rule": fingerprint}

    def address(self, trial: int) -> tuple[int, int]:
        return trial, COMMON if self.crn else 0

    @property
    def alpha(self) -> float:
        return 1 - self.problem.confidence

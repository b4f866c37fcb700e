"""A feasibility test's settings and constants, as its kernels take them."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.questions.procedure import with_probability
from hpcsel_kernels.feasibility.state import PLAN


@dataclass(frozen=True)
class FeasibilityPlan(ListedProcedure):
    """A sequential test of each design against each threshold."""

    goals = ("feasible",)

    c: int
    shrink: float
    depth: int  # of the bridge kernel's tree; 0 for no bridge

    @abstractmethod
    def set_constants(self, plan: Any) -> None:
        """Fill in its own fields of the kernels' plan."""

    def plan(self) -> Any:
        """The record that the kernels take."""
        return _plan(self)

    def identity(self) -> dict[str, Any]:
        problem = (own := asdict(self)).pop("problem")
        return own | {key: problem[key] for key in ("k", "constraints", "confidence")}

    def address(self, trial: int) -> tuple[int, int]:
        return divmod(trial, self.replicates)

    @property
    def beta(self) -> float:
        tests = self.k * self.replicates
        return -math.expm1(math.log(self.problem.confidence) / tests) / len(self.criteria)

    @property
    def kernel(self) -> str:
        return "bridge" if self.depth else "step"

    def guarantee(self, confidence: float) -> str:
        near = ", other than one whose mean is within the tolerance of a threshold"
        promise = "no decided design is misplaced" + near * any(self.tolerances)
        return with_probability(confidence, promise)


@functools.lru_cache(maxsize=32)
def _plan(procedure: FeasibilityPlan) -> Any:
    plan = np.zeros(1, PLAN)[0]
    for name in ("depth", "replicates", "n0", "beta", "c", "shrink", "kappa"):
        plan[name] = getattr(procedure, name)
    plan["cap"] = procedure.cap // procedure.replicates
    plan["budget"] = procedure.budget or 2**63 - 1
    procedure.set_constants(plan)
    return plan

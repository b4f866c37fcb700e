"""The base class of the feasibility tests."""

import functools
import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.questions.feasibility.compiled import CompiledFeasibility, NormalFeasibility
from hpcsel.questions.feasibility.live import LiveFeasibility
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.compiled import CompiledRun, Setup
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.questions.procedure import with_probability
from hpcsel.settings import Output
from hpcsel_kernels.feasibility.state import PLAN


@dataclass(frozen=True)
class Feasibility(ListedProcedure):
    """A sequential test of each design against each threshold."""

    goals = ("feasible",)

    c: int
    shrink: float
    depth: int  # of the bridge kernel's tree; 0 for no bridge

    @abstractmethod
    def set_constants(self, plan: Any) -> None:
        """Fill in this test's own fields of the kernels' plan."""

    @classmethod
    def resolve(cls, case: ListedCase, values: dict[str, Any]) -> Self:
        procedure = cls.checked(case, values | {"depth": 0}, values["n0"] * cls.replicates)
        depth = procedure.bridge_depth(values["kernel"], case.model) if case.is_normal else 0
        if values["kernel"] == "bridge" and not depth:
            raise StudyError(
                'procedure.kernel: "bridge" serves only fdp and rfdp on normal systems. Use "auto".'
            )
        return replace(procedure, depth=depth)

    def bridge_depth(self, kernel: str, model: Any) -> int:
        """On normal systems, the depth of the bridge kernel's tree, or 0 for the step kernel."""
        return 0

    def start(self, declared: Mapping[str, Output], seed: int, macrorep: int = 0) -> LiveProcedure:
        return LiveFeasibility(self, declared, self.k)

    def on_systems(self, setup: Setup, source: Any) -> CompiledRun:
        normal = setup.model.distribution == "normal"
        return (NormalFeasibility if normal else CompiledFeasibility)(setup, source)

    @functools.lru_cache(maxsize=32)  # noqa: B019
    def kernel_plan(self) -> Any:
        plan = np.zeros(1, PLAN)[0]
        for name in ("depth", "replicates", "n0", "beta", "c", "shrink", "kappa"):
            plan[name] = getattr(self, name)
        plan["cap"] = self.cap // self.replicates
        plan["budget"] = self.budget or 2**63 - 1
        self.set_constants(plan)
        return plan

    def identity(self) -> dict[str, Any]:
        own = asdict(self)
        problem = own.pop("problem")
        return own | {key: problem[key] for key in ("k", "constraints", "confidence")}

    @property
    def beta(self) -> float:
        tests = self.k * self.replicates
        return -math.expm1(math.log(self.problem.confidence) / tests) / len(self.criteria)

    @property
    def kernel(self) -> str:
        return "bridge" if self.depth else "step"

    def guarantee(self, confidence: float) -> str:
        return with_probability(confidence, self.feasibility_promise)

"""The base of the feasibility tests."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from hpcsel.errors import StudyError
from hpcsel.questions.feasibility.compiled import CompiledFeasibility, NormalFeasibility
from hpcsel.questions.feasibility.live import LiveFeasibility
from hpcsel.questions.feasibility.plan import FeasibilityPlan
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.compiled import CompiledRun, Setup
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.listed.procedure import checked_cap, checked_tolerances
from hpcsel.settings import Output


class Feasibility(FeasibilityPlan):
    """Checks a test's settings, and starts it on a simulator or on compiled systems."""

    @classmethod
    def resolve(cls, case: ListedCase, values: dict[str, Any]) -> Self:
        given, problem = case.settings.procedure, case.problem
        tolerances = checked_tolerances(given, problem.criteria, needed=bool(cls.needs))
        cap = checked_cap(given, problem.k, values["n0"] * cls.replicates, case.default_cap)
        own = {"problem": problem, "tolerances": tolerances, "cap": cap, "depth": 0}
        procedure = cls.from_values(values | own)
        depth = procedure.bridge_depth(given.kernel, case.model) if case.is_normal else 0
        if given.kernel == "bridge" and not depth:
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

"""`iz`: each goal's own indifference-zone scheme, which tests every pair of designs."""

import math
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.goals import SELECTIONS, TIERED, Problem
from hpcsel.questions.listed.procedure import h_squared
from hpcsel.questions.procedure import with_probability
from hpcsel.questions.selection.plan import SelectionPlan
from hpcsel.questions.selection.procedures.base import MOST_DESIGNS, IndifferenceZone
from hpcsel.questions.selection.procedures.kn import Kn
from hpcsel_kernels.selection import pairwise

MOST_PAIRS = 10**8  # of 8 bytes each

_ZONES = {
    "top": "the answer is right if the top m lead the rest by the tolerance or more",
    "pareto": "the answer is right if every two designs differ by the tolerance or more in every "
    "objective",
    "best-feasible": "the answer is right if the best meets each constraint with the tolerance to "
    "spare, and every other design breaks one, or is worse, by the tolerance or more",
}

_SCHEMES = {"top": pairwise.top, "pareto": pairwise.pareto, "best-feasible": pairwise.best_feasible}


class Iz(IndifferenceZone):
    """KN's test, with a verdict kept for every pair. For the best alone, it is KN."""

    title = "The goal's own indifference-zone scheme"
    goals = tuple(goal for goal in SELECTIONS if goal != "top-feasible")
    promise = (
        "the answer is right if the true means are the tolerance or more apart where it matters"
    )
    advice = (
        "For normal outputs. It mostly takes more runs than betting with the same tolerance, and "
        "promises nothing about gaps below that."
    )
    takes_crn = paired = True

    @classmethod
    def resolve(cls, case: ListedCase, values: dict[str, Any]) -> SelectionPlan:
        return Kn.resolve(case, values) if case.goal == "best" else super().resolve(case, values)

    def check_size(self) -> None:
        objectives = len(self.problem.objectives)
        if self.k <= MOST_DESIGNS and self.k**2 * objectives > MOST_PAIRS:
            raise StudyError(
                f"procedure.name: iz tests every pair for {self.problem.goal}, so it takes at most "
                f'{math.isqrt(MOST_PAIRS // objectives):,} designs. Use "certified".'
            )
        super().check_size()

    def kernels(self) -> dict[str, Any]:
        return {"advance": _SCHEMES.get(self.problem.goal, pairwise.tiered)}

    def constants(self) -> dict[str, Any]:
        return {"h": h_squared(self.alpha / max(1, _tests(self.problem)), self.n0, 1)}

    def scratch(self, k: int) -> dict[str, tuple[int, ...]]:
        return {"pairs": (k, k + len(self.problem.constraints), len(self.problem.objectives))}

    def guarantee(self, confidence: float) -> str:
        tiers = "the answer is right if each tier leads the next by the tolerance or more"
        return with_probability(confidence, _ZONES.get(self.problem.goal, tiers))


def _tests(problem: Problem) -> int:
    """How many of an indifference-zone scheme's verdicts could make its answer wrong."""
    k = problem.k
    if problem.goal in TIERED:
        return (k * k - sum(size * size for size, _ in problem.tiers)) // 2
    if problem.goal == "pareto":
        return len(problem.objectives) * k * (k - 1) // 2
    return k - 1 + len(problem.constraints)

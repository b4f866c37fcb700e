"""`ocba`: optimal computing budget allocation."""

from typing import Any

from hpcsel.questions.selection.procedures.base import BudgetRule
from hpcsel_kernels.selection import ocba

_OCBA = {
    "best": ocba.best,
    "best-feasible": ocba.best,
    "top": ocba.top,
    "pareto": ocba.multiobjective,
}


class Ocba(BudgetRule):
    """The published rule for a goal that has one, and else that of critical pairs."""

    title = "The goal's own optimal computing budget allocation"
    advice = "The classic. For the top m it loses to equal when many designs are tied."

    def weights(self) -> Any:
        return _OCBA.get(self.problem.goal, ocba.critical_pairs)

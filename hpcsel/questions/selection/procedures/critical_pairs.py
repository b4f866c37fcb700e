"""`critical-pairs`: optimal computing budget allocation over any goal's claims."""

from typing import Any

from hpcsel.questions.selection.procedures.base import BudgetRule
from hpcsel_kernels.selection import ocba


class CriticalPairs(BudgetRule):
    """The allocation that makes the chance of a false claim fall fastest, for any goal."""

    title = "Rate-optimal allocation over the answer's claims"
    advice = "At or near the best rule for every goal. From 1,000 designs it is slow."

    def weights(self) -> Any:
        return ocba.critical_pairs

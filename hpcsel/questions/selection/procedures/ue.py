"""`ue`: a reconstruction of Choi and Kim's uncertainty evaluation."""

from typing import Any

from hpcsel.questions.selection.procedures.base import BudgetRule
from hpcsel_kernels.selection import ue


class Ue(BudgetRule):
    """A design's weight is the largest p-value of the claims that it is part of."""

    title = "UE-style: a reconstruction of uncertainty evaluation"
    advice = (
        "A little behind critical-pairs on a few designs, and as good and faster on many. KAIST "
        "holds a patent on a Pareto method of this kind."
    )

    def weights(self) -> Any:
        return ue.uncertainty

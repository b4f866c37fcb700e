"""`evi`: the expected value of information, for a linear loss."""

from typing import Any

from hpcsel.errors import StudyError
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.selection.procedures.base import BudgetRule
from hpcsel_kernels.selection import evi


class Evi(BudgetRule):
    """Chick and Inoue's rule for a linear loss."""

    title = "Expected value of information, with Chick and Inoue's linear loss"
    advice = "About as good as critical-pairs on a few designs, and worse on many."

    @classmethod
    def own_values(cls, case: ListedCase, values: dict[str, Any]) -> dict[str, Any]:
        if values["n0"] < 3:
            raise StudyError(
                f"procedure.n0: {values['name']} needs three runs to start from. Give 3 or more."
            )
        return {}

    def weights(self) -> Any:
        return evi.linear_loss

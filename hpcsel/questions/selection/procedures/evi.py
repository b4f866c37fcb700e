"""`evi`, `evi-01` and `kg`: rules by the expected value of information."""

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


class EviZeroOne(Evi):
    """Chick and Inoue's rule for a 0-1 loss."""

    title = "Expected value of information, with their 0-1 loss"
    advice = "It neglects near ties, and loses to equal on rankings and constraints."

    def weights(self) -> Any:
        return evi.zero_one


class KnowledgeGradient(BudgetRule):
    """Runs go where they are expected to improve the answer most."""

    title = "Knowledge gradient"
    goals = "best", "top"
    advice = "As good as critical-pairs on a few designs, and good for one clear leader among many."

    def weights(self) -> Any:
        return evi.knowledge_gradient

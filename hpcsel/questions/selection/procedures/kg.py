"""`kg`: the knowledge gradient."""

from typing import Any

from hpcsel.questions.selection.procedures.base import BudgetRule
from hpcsel_kernels.selection import evi


class KnowledgeGradient(BudgetRule):
    """Runs go where they are expected to improve the answer most."""

    title = "Knowledge gradient"
    goals = "best", "top"
    advice = "As good as critical-pairs on a few designs, and good for one clear leader among many."

    def weights(self) -> Any:
        return evi.knowledge_gradient

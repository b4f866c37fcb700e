"""A budget rule that the user has written in Python."""

from typing import Any

from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.selection.procedures.base import BudgetRule
from hpcsel.questions.selection.rules import Rule
from hpcsel_kernels.selection import allocation


class OwnRule(BudgetRule):
    """The function that `procedure.name` names or holds sets the weights."""

    @classmethod
    def own_values(cls, case: ListedCase, values: dict[str, Any]) -> dict[str, Any]:
        rule = Rule.of(values["name"], case.folder)
        return {"name": rule.name, "rule": rule}

    def weights(self) -> Any:
        return allocation.given

"""`equal`: the same runs for every design."""

from typing import Any

from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.selection.procedures.base import EvenAllocation


class Equal(EvenAllocation):
    """The whole budget in one round after the first stage."""

    title = "The same runs for every design"
    advice = "The baseline. All its runs can be made at once."
    reads = ("n0",)
    takes_crn = True

    @classmethod
    def own_values(cls, case: ListedCase, values: dict[str, Any]) -> dict[str, Any]:
        return {"batch": values["budget"]}

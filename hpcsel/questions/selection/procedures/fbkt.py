"""`fbkt`: the fixed-budget knockout tournament."""

from typing import Any

from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.selection.procedures.base import ManyDesigns
from hpcsel_kernels.selection import greedy


class Fbkt(ManyDesigns):
    """A knockout tournament of pairs, whose rounds share the budget."""

    title = "Fixed-budget knockout, for very many designs"
    advice = "Needs only 9 runs a design, and loses to equal unless the designs are many."
    reads = ("rho",)

    @classmethod
    def own_values(cls, case: ListedCase, values: dict[str, Any]) -> dict[str, Any]:
        return cls.first_round(values, values["problem"].k * values["rho"] ** 2, 1)

    def kernels(self) -> dict[str, Any]:
        return {"advance": greedy.fbkt}

    def constants(self) -> dict[str, Any]:
        return {"eliminates": True}

"""`fbkt` and `efg`: fixed-budget procedures that need only a few runs of each design."""

import math
from typing import Any, ClassVar

from hpcsel.errors import StudyError
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.selection.procedures.base import FixedBudget
from hpcsel_kernels.selection import greedy


class _ManyDesigns(FixedBudget):
    """A fixed-budget search for the best, whose first round may have one run a design."""

    goals = ("best",)

    @classmethod
    def first_round(cls, values: dict[str, Any], least: float, runs: int) -> dict[str, Any]:
        """The values for a first round of so many runs a design, which needs the `least` budget."""
        if values["budget"] < math.ceil(least):
            raise StudyError(
                f"procedure.budget: {values['name']} needs {math.ceil(least):,} runs to give each "
                "design one in its first round. Raise it."
            )
        return {"n0": 2, "first_stage": min(runs, values["cap"] or runs)}

    def scratch(self, k: int) -> dict[str, tuple[int, ...]]:
        return {"lists": (1, k)}


class Fbkt(_ManyDesigns):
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


class Efg(_ManyDesigns):
    """A share of the budget for all designs alike, and the rest for whichever leads."""

    title = "Explore-first greedy, for very many designs"
    advice = (
        "Needs only 2 runs a design. Good for one clear leader among many, and poor where others "
        "come close."
    )
    reads = "batch", "explore"
    defaults: ClassVar[dict[str, Any]] = {"batch": 1}

    @classmethod
    def own_values(cls, case: ListedCase, values: dict[str, Any]) -> dict[str, Any]:
        k, explore = values["problem"].k, values["explore"]
        runs = max(1, int(explore * values["budget"] / k + 1e-9))
        return cls.first_round(values, k / explore, runs)

    def kernels(self) -> dict[str, Any]:
        return {"advance": greedy.efg}

"""`efg`: explore-first greedy, which needs only two runs a design."""

from typing import Any, ClassVar

from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.selection.procedures.base import ManyDesigns
from hpcsel_kernels.selection import greedy


class Efg(ManyDesigns):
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

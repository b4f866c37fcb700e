"""`certified`: run the designs whose places are in doubt, until intervals prove the answer."""

from typing import Any

from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.goals import SELECTIONS
from hpcsel.questions.procedure import with_probability
from hpcsel.questions.selection.procedures.base import Selection
from hpcsel_kernels.selection import certificate


class Certified(Selection):
    """The default. Its intervals hold at every stopping time, so it needs no tolerance."""

    title = "Stops when anytime-valid intervals prove the answer"
    goals = SELECTIONS
    promise = "a decided answer is right, to within any tolerance, whatever the means"
    advice = (
        "It needs no tolerance and no budget, and guards against outputs that are not normal. "
        "With a tolerance it takes a third of the runs, and for most goals fewer than iz."
    )
    reads = "n0", "kappa"
    takes_crn = True

    @classmethod
    def own_values(cls, case: ListedCase, values: dict[str, Any]) -> dict[str, Any]:
        # Two runs of a deterministic output may be all that it takes to place a design.
        exact = any(
            own.deterministic for name, own in case.declared.items() if name in case.outputs
        )
        return {"first_stage": 2} if exact else {}

    def kernels(self) -> dict[str, Any]:
        return {"advance": certificate.advance}

    def guarantee(self, confidence: float) -> str:
        wrong = "wrong by the tolerance or more" if any(self.tolerances) else "wrong"
        return with_probability(confidence, f"an answer with no undecided design is not {wrong}")

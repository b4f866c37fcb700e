"""`certified`: run the designs whose places are in doubt, until intervals prove the answer."""

from typing import Any

from hpcsel.questions.listed.goals import SELECTIONS
from hpcsel.questions.selection.procedures.base import Sequential
from hpcsel_kernels.selection import certificate


class Certified(Sequential):
    """Its intervals hold at every stopping time, and together, whatever the goal."""

    title = "Stops when anytime-valid intervals prove the answer"
    goals = SELECTIONS
    advice = (
        "It takes about twice the runs of betting, but less memory for very many designs, and "
        "less time where runs are compiled. Its intervals alone show that the answer is right."
    )
    reads = "n0", "kappa"

    def kernels(self) -> dict[str, Any]:
        return {"advance": certificate.advance}

"""`rfdp`: Lee's (2016) repeated FDP."""

import math
from typing import Any

import numpy as np

from hpcsel.questions.feasibility.procedures.fdp import Fdp
from hpcsel.settings import LARGEST


class Rfdp(Fdp):
    """Two replicates of FDP, whose tolerance shrinks until they agree."""

    title = "Lee's repeated FDP"
    promise = ""
    advice = "Only to reproduce its paper: it can miss its confidence."
    reads = "n0", "c", "shrink"
    replicates = 2

    def set_constants(self, plan: Any) -> None:
        super().set_constants(plan)
        # Only constant outputs can still be in dispute at so small a tolerance.
        plan["last_round"] = math.log(1 / LARGEST) / math.log(self.shrink)

    def last_tolerance(self, tolerance: float, gaps: np.ndarray) -> float:
        return max(1 / LARGEST, min(tolerance, gaps.min() / 2))

    def guarantee(self, confidence: float) -> str:
        return (
            f"None: the confidence of {confidence:.12g} is nominal. RFDP's proof covers one "
            "round, and it is known to fall short on some problems."
        )

"""`certified`, for feasibility: each design runs until its intervals clear the thresholds."""

from typing import Any

from hpcsel.questions.feasibility.procedures.base import Feasibility
from hpcsel.system.compilation import call
from hpcsel_kernels import certified


class CertifiedFeasibility(Feasibility):
    """Tests that hold at every stopping time, and so need no tolerance."""

    promise = "no decided design is misplaced"
    reads = "n0", "kappa"

    def set_constants(self, plan: Any) -> None:
        plan["certified"] = True
        call(certified.tabulate, plan)

"""`gsp`: the good selection procedure, for very many designs."""

import functools
import math
from typing import Any, ClassVar

import numpy as np

from hpcsel.questions.selection.blocks import BlockProcedure
from hpcsel.questions.selection.procedures.rinott import (
    Rinott,
    chi_squared_nodes,
    falling_root,
    rinott_h,
)
from hpcsel_kernels.selection import stages


class Gsp(Rinott, BlockProcedure):
    """Rounds of screening within groups and against the leaders, and then Rinott's stage."""

    title = "Good selection procedure, for very many designs"
    advice = "The fastest on very many cheap designs, though it takes five times certified's runs."
    reads = "n0", "batch", "rounds"
    defaults: ClassVar[dict[str, Any]] = {"n0": 50, "batch": 100}
    shares_leaders = True
    largest_block = stages.GROUP

    def kernels(self) -> dict[str, Any]:
        return {"advance": stages.gsp}

    def constants(self) -> dict[str, Any]:
        half = self.k, self.n0, self.alpha / 2
        return {"h": rinott_h(*half), "eta": gsp_eta(*half)}

    def scratch(self, k: int) -> dict[str, tuple[int, ...]]:
        return {"lists": (2, stages.LEADERS + 2 * stages.REFERENCES)}

    @property
    def last_round(self) -> int:
        return self.rounds + 2

    @property
    def rounds_apart(self) -> int:
        return self.last_round


@functools.lru_cache(maxsize=256)
def gsp_eta(k: int, n0: int, alpha: float) -> float:
    """GSP's screening constant η, at which the best is lost with chance α."""
    from scipy.special import chdtrc, ndtr

    points, weights = chi_squared_nodes(n0 - 1)
    weights = 4 * weights * chdtrc(n0 - 1, points)
    allowed = -math.expm1(math.log1p(-alpha) / max(1, k - 1))
    return falling_root(lambda eta: float(ndtr(-eta * np.sqrt(points)) @ weights), allowed)

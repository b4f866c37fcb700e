"""`fdp`: Andradóttir and Kim's feasibility determination procedure."""

import math
from typing import Any, ClassVar

import numpy as np

from hpcsel.models.systems import CompiledModel
from hpcsel.questions.feasibility.procedures.base import Feasibility
from hpcsel.questions.listed.procedure import h_squared


class Fdp(Feasibility):
    """A triangular boundary for each design and constraint, sized by the first stage."""

    title = "Andradóttir and Kim's test"
    promise = (
        "the answer is right if the true means are the tolerance or more apart where it matters"
    )
    advice = "The same as iz."
    needs = "tolerance"
    reads: ClassVar[tuple[str, ...]] = "n0", "c"

    def set_constants(self, plan: Any) -> None:
        plan["h2"] = h_squared(self.beta, self.n0, self.c)

    def last_tolerance(self, tolerance: float, gaps: np.ndarray) -> float:
        """The tolerance at which it ends, on means that are so far from a threshold."""
        return tolerance

    def bridge_depth(self, kernel: str, model: CompiledModel) -> int:
        """The depth that suits the walks' expected length, which follows from the study alone."""
        means, sds = model.typical_systems()
        length = 0.0
        h2 = h_squared(self.beta, self.n0, self.c)
        for constraint, tolerance in zip(self.criteria, self.tolerances, strict=True):
            output = model.outputs.index(constraint.output)
            gaps = np.abs(means[:, output] - constraint.threshold)
            tolerance = self.last_tolerance(tolerance, gaps)
            with np.errstate(over="ignore"):
                # The triangle's height over the speed at which a walk and the boundary meet.
                lengths = h2 * sds[:, output] ** 2 / (tolerance * (2 * self.c * gaps + tolerance))
            length = max(length, float(np.minimum(lengths, self.cap).mean()))
        if kernel == "step" or (kernel == "auto" and length < 400):
            return 0
        return max(2, math.ceil(math.log(max(1.0, length / 4), 64)))

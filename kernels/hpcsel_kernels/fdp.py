"""The triangular boundary of FDP, and its tolerances under RFDP.

Andradottir and Kim (2010), "Fully sequential procedures for comparing constrained systems
via simulation"; Lee (2016), "Feasibility determination procedure with automatic control of
tolerance level".
"""

from hpcsel_kernels.jit import Record, inlined
from hpcsel_kernels.records import FEASIBLE, INFEASIBLE, OPEN


@inlined
def triangle(
    plan: Record, variance: float, tolerance: float, round_: int, replicate: int
) -> tuple[float, float, float]:
    """The boundary's height and slope, and how far the threshold moves outwards."""
    if variance == 0.0:
        # Moving the threshold both ways would leave a constant on it in dispute for ever.
        return 0.0, 0.0, 0.0
    shift = 0.0
    if plan.replicates == 2:
        tolerance *= plan.shrink**round_
        shift = tolerance if replicate else -tolerance
    return plan.h2 / (2 * plan.c * tolerance) * variance, tolerance / (2 * plan.c), shift


@inlined
def verdict(n: int, total: float, height: float, slope: float) -> int:
    """The verdict once `total`, the sum of n excesses, has left the triangle, or else OPEN."""
    if abs(total) < height - slope * n:
        return OPEN
    return FEASIBLE if total <= 0.0 else INFEASIBLE

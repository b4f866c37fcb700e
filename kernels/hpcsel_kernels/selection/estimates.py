"""Each criterion's mean, variance and interval, from the moments of its output."""

import math

from hpcsel_kernels import moments
from hpcsel_kernels.jit import Record, kernel
from hpcsel_kernels.moments import BOUNDED, PATIENCE, UNKNOWN
from hpcsel_kernels.selection.state import State

UNSEEN = 1e120  # the mean of a design that has no runs


@kernel
def estimate(plan: Record, state: State) -> int:
    """Set each design's mean and variance in every criterion.

    A variance of zero is replaced unless it is exact, or no rule would run that design again.
    """
    state.progress.blind = False
    for column in range(len(state.criteria)):
        criterion = state.criteria[column]
        output, pooled, varied, blank = state.outputs[criterion.output], 0.0, 0, 0
        binary = True
        for design in range(len(state.designs)):
            n, own = state.designs[design].n, state.moments[design, criterion.output]
            binary &= own.others == 0
            mean, variance = moments.excess(own, criterion) if n else UNSEEN, 0.0
            if own.m2 > 0.0:
                variance = own.m2 / (n - 1)
                pooled, varied = pooled + variance, varied + 1
            elif not moments.is_exact(output, own):
                variance, blank = -1.0, blank + 1
            state.estimates[design, column].mean = mean
            state.estimates[design, column].variance = variance
        if blank:
            span = output.high - output.low if output.kind == BOUNDED else 1.0 * binary
            state.progress.blind |= varied == 0 and span == 0.0
            for design in range(len(state.designs)):
                if state.estimates[design, column].variance < 0.0:
                    n = state.designs[design].n
                    state.estimates[design, column].variance = (
                        moments.unseen_variance(span, n) if span else pooled / max(1, varied)
                    )
    return 0


@kernel
def bound(plan: Record, state: State) -> int:
    """Renew the intervals of the designs that have had runs. An end not yet trusted is infinite."""
    for design in range(len(state.designs)):
        n = state.designs[design].n
        for column in range(len(state.criteria)):
            estimate, criterion = state.estimates[design, column], state.criteria[column]
            if estimate.n == n:
                continue
            output, own = state.outputs[criterion.output], state.moments[design, criterion.output]
            unknown, below, above = output.kind == UNKNOWN, math.inf, math.inf
            least = PATIENCE if unknown and (own.m2 == 0.0 or own.others == 0) else plan.n0
            if n >= (2 if output.kind == moments.DETERMINISTIC else least):
                binary = unknown and own.others == 0
                binary &= column < plan.objectives or moments.within_unit(criterion)
                below, above = moments.reach(output, own, n, binary, plan.beta, plan.kappa)
                # Only the end on the side of the long tail is too hopeful.
                if unknown and not binary and moments.too_skewed(own):
                    below, above = (below, math.inf) if own.m3 > 0.0 else (math.inf, above)
            if criterion.sign < 0.0:
                below, above = above, below
            estimate.low, estimate.high = estimate.mean - below, estimate.mean + above
            estimate.n = n
    return 0

"""A reconstruction of Choi and Kim's uncertainty evaluation, and not their exact formulas."""

import math

from hpcsel_kernels.jit import Record, kernel
from hpcsel_kernels.selection import claims
from hpcsel_kernels.selection.allocation import EXTRAS, set_weights
from hpcsel_kernels.selection.state import THRESHOLD, State


@kernel
def uncertainty(plan: Record, state: State) -> int:
    """The rule that weighs a design by the largest p-value among its claims."""
    set_weights(state, -math.inf)
    largest = -math.inf
    for place in range(state.progress.claims):
        claim = state.claims[place]
        log_p = claims.log_p(state, claim)
        largest = max(largest, log_p)
        for design in claim.lesser, claim.greater:
            if design != THRESHOLD and state.estimates[design, claim.column].variance > 0.0:
                state.designs[design].weight = max(state.designs[design].weight, log_p)
    for design in range(len(state.designs)):
        state.designs[design].weight = math.exp(state.designs[design].weight - largest)
    return EXTRAS

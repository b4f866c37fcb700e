"""The seven goals on one output, which all split the designs into ordered tiers of given sizes."""

import math

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.selection import claims, order
from hpcsel_kernels.selection.state import State


@inlined
def entry(plan: Record, state: State, design: int) -> order.Entry:
    """A design's sort key in the order of merit."""
    own, mean = state.designs[design], state.estimates[design, 0].mean
    if plan.eliminates:
        return float(own.standing), mean, design
    # Counts often tie by chance. Going by position then would favour the first designs.
    return (
        mean,
        own.tie_break if state.moments[design, state.criteria[0].output].m2 else 0.0,
        design,
    )


@kernel
def answer(plan: Record, state: State) -> int:
    """Put the designs into tiers by their means, and order the entries tier by tier."""
    entries, start = state.entries, 0
    for design in range(len(entries)):
        order.put(entries, design, entry(plan, state, design))
    if len(state.tiers) > 4:
        order.sort(entries)
    for tier in range(len(state.tiers)):
        end = state.tiers[tier].end
        if len(state.tiers) <= 4:
            order.select(entries[start:], end - start)
        for place in range(start, end):
            state.designs[entries[place].design].tier = tier
        start = end
    state.progress.chosen = state.tiers[0].end
    return 0


@kernel
def claim(plan: Record, state: State) -> int:
    """List the claims that each tier beats the next, and return how many."""
    state.progress.claims = start = 0
    for tier in range(len(state.tiers) - 1):
        middle, end = state.tiers[tier].end, state.tiers[tier + 1].end
        claims.add_between(state, state.entries[start:middle], state.entries[middle:end])
        start = middle
    return state.progress.claims


@kernel
def prove(plan: Record, state: State) -> int:
    """List the claims that the intervals leave unproved, and return how many.

    Each design faces the furthest end in all the tiers before it, and in all those after.
    Facing only its neighbours would let tolerances add up.
    """
    claims.clear_unproved(state)
    k, slack = len(state.designs), claims.slack(state, 0)
    for forward in True, False:
        tier, rival, edge, leader, lead = -1, 0, -math.inf, 0, -math.inf
        for place in range(k):
            design = state.entries[place if forward else k - 1 - place].design
            if state.designs[design].tier != tier:
                tier, rival, edge = state.designs[design].tier, leader, lead
            own = state.estimates[design, 0]
            near, far = (own.low, own.high) if forward else (-own.high, -own.low)
            if edge - near > slack:
                lesser, greater = (rival, design) if forward else (design, rival)
                claims.add_unproved(state, lesser, greater, 0)
            if far > lead:
                leader, lead = design, far
    return state.progress.claims

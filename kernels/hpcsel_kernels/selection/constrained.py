"""The goal of the best m feasible designs. With no objective and m = k, it is all of them."""

import math

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.selection import claims, order, tiers
from hpcsel_kernels.selection.state import IN, OPEN, THRESHOLD, State


@kernel
def answer(plan: Record, state: State) -> int:
    """Choose the best m of the designs that look feasible, and put them first in the entries."""
    entries, feasible, rest = state.entries, 0, len(state.entries)
    for design in range(len(entries)):
        own = state.designs[design]
        looks = own.standing == OPEN
        for column in range(plan.objectives, len(state.criteria)):
            looks &= state.estimates[design, column].mean <= 0.0
        if looks or own.standing == IN:
            place, feasible = feasible, feasible + 1
        else:
            place = rest = rest - 1
        order.put(entries, place, tiers.entry(plan, state, design))
        own.tier = 1
    order.select(entries[:feasible], plan.m)
    state.progress.chosen = min(plan.m, feasible)
    for place in range(state.progress.chosen):
        state.designs[entries[place].design].tier = 0
    return 0


@inlined
def breach(plan: Record, state: State, design: int, tolerated: float) -> tuple[float, int]:
    """The score of the constraint that a design most clearly breaks, and its column."""
    return claims.lead(state, THRESHOLD, design, plan.objectives, tolerated)


@inlined
def deficit(state: State, design: int, chosen: int) -> float:
    """The score by which a design is no better than a chosen one. An exact tie is sure."""
    return -claims.score(state, design, chosen, 0, 0.0)


@kernel
def claim(plan: Record, state: State) -> int:
    """List what the answer claims, and return how many.

    A design that is not chosen takes the stronger reason: infeasible, or beaten.
    """
    entries, chosen = state.entries, state.progress.chosen
    state.progress.claims, beaten = 0, chosen
    for place in range(chosen):
        for column in range(plan.objectives, len(state.criteria)):
            claims.add(state, entries[place].design, THRESHOLD, column)
    nearest = max(0, chosen - claims.NEAR)
    order.select(entries[:chosen], nearest)
    for place in range(chosen, len(entries)):
        design, behind = entries[place].design, math.inf if chosen == plan.m else -math.inf
        for above in range(nearest, chosen):
            behind = min(behind, deficit(state, design, entries[above].design))
        z, column = breach(plan, state, design, 0.0)
        if behind >= z:
            order.swap(entries, place, beaten)
            beaten += 1
        else:
            claims.add(state, THRESHOLD, design, column)
    claims.add_between(state, entries[:chosen], entries[chosen:beaten])
    return state.progress.claims


@kernel
def prove(plan: Record, state: State) -> int:
    """List the claims that the intervals leave unproved, and return how many."""
    claims.clear_unproved(state)
    entries, estimates, chosen = state.entries, state.estimates, state.progress.chosen
    full, slack = chosen == plan.m, claims.slack(state, 0)
    highest = last = entries[0].design
    for place in range(chosen):
        design = entries[place].design
        for column in range(plan.objectives, len(state.criteria)):
            if estimates[design, column].high > claims.slack(state, column):
                claims.add_unproved(state, design, THRESHOLD, column)
        if estimates[design, 0].high > estimates[highest, 0].high:
            highest = design
        if estimates[design, 0].mean > estimates[last, 0].mean:
            last = design
    lowest, low = highest, math.inf
    for place in range(chosen, len(entries)):
        design = entries[place].design
        placed = full and estimates[highest, 0].high - estimates[design, 0].low <= slack
        for column in range(plan.objectives, len(state.criteria)):
            placed |= estimates[design, column].low > -claims.slack(state, column)
        if placed:
            continue
        z, column = breach(plan, state, design, 1.0)
        if full and claims.score(state, last, design, 0, slack) >= z:
            claims.add_unproved(state, highest, design, 0)
            if estimates[design, 0].low < low:
                lowest, low = design, estimates[design, 0].low
        else:
            claims.add_unproved(state, THRESHOLD, design, column)
    for place in range(chosen):
        if estimates[entries[place].design, 0].high - low > slack:
            claims.add_unproved(state, entries[place].design, lowest, 0)
    return state.progress.claims

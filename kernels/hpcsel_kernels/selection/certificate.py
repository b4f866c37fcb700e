"""The certified procedure: run the designs of the unproved claims, until there is none."""

import math

from hpcsel_kernels.jit import Record, inlined, invoke, kernel
from hpcsel_kernels.selection import claims
from hpcsel_kernels.selection.state import THRESHOLD, State, queue_everyone

# The share by which a design's runs grow in a round. Half of the last step is wasted.
GROWTH = 1 / 16
# Sides whose costs are within this ratio run together.
EVEN = 1.1


@inlined
def _end(plan: Record, state: State, design: int, column: int, upper: bool) -> tuple[float, float]:
    """An end of an interval, and the runs that it costs to move it in, by a unit of length."""
    if design == THRESHOLD:
        return 0.0, math.inf
    estimate, n = state.estimates[design, column], state.designs[design].n
    end = estimate.high if upper else estimate.low
    return end, n / abs(end - estimate.mean) if n < plan.cap else math.inf


@inlined
def _grow(plan: Record, own: Record, cost: float, other_cost: float, crowding: float) -> None:
    """Run one side of a claim if it is the cheaper to move.

    A design that faces a crowd helps in all its claims at once, and so may cost that much more.
    """
    worth = other_cost * max(1.0, crowding)
    if cost < math.inf and cost <= EVEN * worth:
        growth = min(1.0, crowding * GROWTH, math.sqrt(worth / cost) - 1) if worth else 0.0
        target = own.n + max(1, int(own.n * max(GROWTH, growth)))
        own.target = min(plan.cap, max(own.target, target, plan.n0))


@inlined
def _count_crowds(state: State, count: int) -> None:
    """Count each tier's designs on the lesser and on the greater side of unproved claims."""
    for tier in range(len(state.tiers)):
        state.tiers[tier].lessers = state.tiers[tier].greaters = 0
    for place in range(count):
        claim = state.claims[place]
        if min(claim.lesser, claim.greater) != THRESHOLD:
            lesser, greater = state.designs[claim.lesser], state.designs[claim.greater]
            state.tiers[lesser.tier].lessers += not lesser.as_lesser
            state.tiers[greater.tier].greaters += not greater.as_greater
            lesser.as_lesser = greater.as_greater = True


@kernel
def advance(plan: Record, state: State) -> int:
    """Queue the designs whose runs would most cheaply prove the open claims."""
    if state.progress.spent == 0:
        return queue_everyone(state, plan.first_stage)
    for part in plan.estimate, plan.bound, plan.answer:
        invoke(part, (plan, state))
    count = invoke(plan.prove, (plan, state))
    _count_crowds(state, count)
    for column in range(len(state.criteria)):
        # The deepest overlaps go first, since settling them may settle the rest.
        total, finite, deepest = 0.0, 0, -math.inf
        for place in range(count):
            claim = state.claims[place]
            if claim.column == column:
                high, cost = _end(plan, state, claim.lesser, column, True)
                low, other_cost = _end(plan, state, claim.greater, column, False)
                claim.gap = high - low - claims.slack(state, column)
                if (high == cost == math.inf) or (-low == other_cost == math.inf):
                    cost = other_cost = math.inf  # the cap has put it out of reach
                claim.value, claim.variance = cost, other_cost
                if claim.gap < math.inf and min(cost, other_cost) < math.inf:
                    total, finite, deepest = total + claim.gap, finite + 1, max(deepest, claim.gap)
        depth = min(deepest, total / max(1, finite))
        for place in range(count):
            claim = state.claims[place]
            if claim.column == column and claim.gap >= depth:
                lesser, greater = state.designs[claim.lesser], state.designs[claim.greater]
                crowding = 1.0
                if min(claim.lesser, claim.greater) != THRESHOLD:
                    crowding = state.tiers[greater.tier].greaters / state.tiers[lesser.tier].lessers
                _grow(plan, lesser, claim.value, claim.variance, crowding)
                _grow(plan, greater, claim.variance, claim.value, 1 / crowding)
    queued = 0
    for design in range(len(state.designs)):
        own = state.designs[design]
        own.as_lesser = own.as_greater = False
        state.queue[queued] = design
        queued += own.target > own.n
    return queued

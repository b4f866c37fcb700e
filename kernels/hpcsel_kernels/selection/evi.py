"""Allocation rules by the expected value of information."""

import math

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.selection import claims, order, tails
from hpcsel_kernels.selection.allocation import EXTRAS, TOTALS, batch_of, set_weights
from hpcsel_kernels.selection.state import THRESHOLD, State


@inlined
def _weigh(state: State, linear: bool) -> int:
    """Weigh the designs as Chick and Inoue (2001) do, summed over the goal's claims."""
    largest = -math.inf
    for place in range(state.progress.claims):
        claim = state.claims[place]
        z, freedom = max(1e-3, claims.z_of(claim)), claims.freedom(state, claim)
        factor = (freedom + z * z) / (freedom - 1) if linear else z
        claim.value = math.log(factor) + tails.log_density(z, freedom)
        largest = max(largest, claim.value)
    set_weights(state, 0.0)
    for column in range(len(state.criteria)):
        # A linear loss is in units of its output's typical spread, so that outputs compare.
        pooled = 0.0
        for design in range(len(state.designs)):
            pooled += state.estimates[design, column].variance
        spread = math.sqrt(pooled / len(state.designs))
        for place in range(state.progress.claims):
            claim = state.claims[place]
            if claim.column == column:
                value = math.exp(claim.value - largest)
                value /= math.sqrt(claim.variance) * spread if linear else claim.variance
                for design in claim.lesser, claim.greater:
                    if design != THRESHOLD:
                        variance = state.estimates[design, column].variance
                        state.designs[design].weight += value * variance
    for design in range(len(state.designs)):
        state.designs[design].weight = math.sqrt(state.designs[design].weight)
    return TOTALS


@kernel
def linear_loss(plan: Record, state: State) -> int:
    """The rule that lowers the expected opportunity cost."""
    return _weigh(state, True)


@kernel
def zero_one(plan: Record, state: State) -> int:
    """The rule that lowers the chance of a wrong answer."""
    return _weigh(state, False)


@kernel
def _log_gain(gap: float, variance: float, n: float) -> float:
    """The log of the knowledge gradient of one more run, `gap` from the nearest rival."""
    if variance == 0.0:
        return -math.inf
    step = math.sqrt(variance / (n * (n + 1)))
    x = min(claims.SURE, gap / step)
    if x < 30.0:
        density = math.exp(-x * x / 2 - tails.LOG_ROOT_TWO_PI)
        return math.log(step) + math.log(density - x * tails.normal_tail(x))
    return math.log(step) - x * x / 2 - tails.LOG_ROOT_TWO_PI - math.log(x * x + 3)


@kernel
def knowledge_gradient(plan: Record, state: State) -> int:
    """Give each run where it is expected to gain most (Frazier, Powell and Dayanik, 2008)."""
    heap, m = state.entries, state.progress.chosen
    last, first = claims.border(state, heap[:m], heap[m:])
    set_weights(state, 0.0)
    for pick in range(-len(heap), batch_of(plan, state)):
        place = max(0, -1 - pick)  # first every design, from the leaves up, and then the top one
        design = heap[place].design
        own, estimate = state.designs[design], state.estimates[design, 0]
        own.weight += pick >= 0
        gap = abs(estimate.mean - state.estimates[last if own.tier else first, 0].mean)
        gain = _log_gain(gap, estimate.variance, own.n + own.weight)
        order.put(heap, place, (-gain if own.n + own.weight < plan.cap else math.inf, 0.0, design))
        order.sift(heap, place)
    return EXTRAS

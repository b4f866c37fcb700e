"""Optimal computing budget allocation: one rule for each of four goals, and one for any."""

import math

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.selection import claims, constrained, order, pareto
from hpcsel_kernels.selection.allocation import EXTRAS, TOTALS, batch_of, set_weights
from hpcsel_kernels.selection.state import THRESHOLD, State

# A large batch goes out several runs at a time, so that a run costs a visit to about CLAIMS claims.
CLAIMS, FEWEST_PICKS, MOST_PICKS = 8, 64, 2**16
# How far a claim's z² may exceed the least before it is left out, and before the values underflow.
NEGLIGIBLE, UNDERFLOW = 40, 100


@inlined
def need_of(variance: float, gap: float) -> float:
    """The variance over the squared gap, kept finite at a tie."""
    return min(variance / (gap * gap), 1e18)


@inlined
def _need(state: State, design: int, column: int, gap: float) -> float:
    variance = state.estimates[design, column].variance
    return need_of(variance, gap) if variance else 0.0


@inlined
def _balance(state: State, design: int, rival: int, column: int, gap: float) -> float:
    """What a rival adds to the square of a design's weight."""
    variance = state.estimates[rival, column].variance
    if variance == 0.0:  # the formula would leave the design with no runs against it
        return _need(state, design, column, gap) ** 2
    return _need(state, rival, column, gap) * _need(state, design, column, gap)


@kernel
def best(plan: Record, state: State) -> int:
    """The rule for the best design, or with constraints the best feasible one.

    Chen, Lin, Yücesan and Chick (2000); Lee et al.'s OCBA-CO (2012).
    """
    leader, squares = state.entries[0].design if state.progress.chosen else THRESHOLD, 0.0
    for design in range(len(state.designs)):
        z, weight = -math.inf, 0.0
        if len(state.criteria) > 1:
            z, column = constrained.breach(plan, state, design, 0.0)
            weight = _need(state, design, column, state.estimates[design, column].mean)
        if THRESHOLD != leader != design and constrained.deficit(state, design, leader) >= z:
            gap = state.estimates[design, 0].mean - state.estimates[leader, 0].mean
            weight = _need(state, design, 0, gap)
            squares += _balance(state, leader, design, 0, gap)
        state.designs[design].weight = weight
    if leader != THRESHOLD:
        state.designs[leader].weight = max(state.designs[leader].weight, math.sqrt(squares))
    return TOTALS


@kernel
def top(plan: Record, state: State) -> int:
    """The rule for the best m designs: OCBA-m, from Chen, He, Fu and Lee (2008)."""
    m = state.progress.chosen
    last, first = claims.border(state, state.entries[:m], state.entries[m:])
    inner, outer = math.sqrt(claims.error(state, last, 0)), math.sqrt(claims.error(state, first, 0))
    low, high = state.estimates[last, 0].mean, state.estimates[first, 0].mean
    middle = low + (high - low) * (inner / (inner + outer) if inner + outer else 0.5)
    for design in range(len(state.designs)):
        gap = state.estimates[design, 0].mean - middle
        state.designs[design].weight = _need(state, design, 0, gap)
    return TOTALS


@kernel
def multiobjective(plan: Record, state: State) -> int:
    """The rule for the Pareto set: Lee, Chew, Teng and Goldsman's simplified MOCBA (2010).

    Claim i is design i against its threat.
    """
    k = len(state.designs)
    set_weights(state, math.inf)  # for now, the least score among those that it threatens
    for design in range(k):
        rival = pareto.threat(state, design, 0.0)
        z, column = claims.lead(state, design, rival, 0, 0.0)
        claims.write(state, design, design, rival, column).value = abs(z)
        state.designs[rival].weight = min(state.designs[rival].weight, abs(z))
    for design in range(k):
        threatened = state.claims[design].value <= state.designs[design].weight
        state.claims[design].value, state.designs[design].weight = threatened, 0.0
    for design in range(k):
        claim = state.claims[design]
        if claim.value and not state.claims[claim.greater].value:
            state.designs[claim.greater].weight += _balance(
                state, claim.greater, design, claim.column, claim.gap
            )
    for design in range(k):
        own, claim = state.designs[design], state.claims[design]
        own.weight = math.sqrt(own.weight) or _need(state, design, claim.column, claim.gap)
    return TOTALS


@inlined
def _planned_error(state: State, design: int, column: int) -> float:
    """The variance of a design's mean once it has reached its target."""
    if design == THRESHOLD:
        return 0.0
    return state.estimates[design, column].variance / state.designs[design].target


@inlined
def planned(square: float, variance: float, shift: float) -> tuple[float, float]:
    """A claim's z², from its squared gap, and its value: exp(-z²/2) over the variance."""
    score = min(square / variance, claims.SURE)
    return score, math.exp(min(0.0, shift - score) / 2) / variance


@inlined
def _replan(state: State, claim: Record, shift: float) -> None:
    """Set a claim's `variance` to z² at the targets, and its `value`."""
    variance = _planned_error(state, claim.lesser, claim.column)
    variance += _planned_error(state, claim.greater, claim.column)
    claim.variance, claim.value = planned(claim.gap * claim.gap, variance, shift)


@inlined
def _keep_the_critical(state: State, batch: int) -> int:
    """Leave out the claims that stay negligible whatever becomes of this batch."""
    least, kept = math.inf, 0
    for place in range(state.progress.claims):
        claim = state.claims[place]
        fewest = min(state.designs[claim.lesser].n, state.designs[claim.greater].n)
        least = min(least, claims.z_of(claim) ** 2 * (1 + batch / fewest))
    for place in range(state.progress.claims):
        if claims.z_of(state.claims[place]) ** 2 <= least + NEGLIGIBLE:
            state.claims[kept] = state.claims[place]
            kept += 1
    return kept


@inlined
def stride_of(batch: int, claims: int) -> int:
    """The runs of one pick."""
    return -(-batch // max(FEWEST_PICKS, min(MOST_PICKS, CLAIMS * batch // claims)))


@inlined
def most_per_pick(plan: Record, target: int) -> int:
    """The most runs that a design takes at one pick. Beyond them its score is out of date."""
    return min(max(1, target // 4), plan.cap - target)


@kernel
def pick_many(plan: Record, state: State, runs: int) -> int:
    """Give one pick each to the designs that score highest, and return the runs given."""
    entries, count, left = state.entries, 0, runs
    for design in range(len(entries)):
        own = state.designs[design]
        if own.weight > 0.0 and own.target < plan.cap:
            order.put(entries, count, (-own.weight / own.target / own.target, 0.0, design))
            count += 1
    order.select(entries[:count], min(count, runs))
    order.sort(entries[: min(count, runs)])
    for place in range(min(count, runs)):
        own = state.designs[entries[place].design]
        given = min(left, most_per_pick(plan, own.target))
        own.target, left = own.target + given, left - given
    return runs - left


@kernel
def critical_pairs(plan: Record, state: State) -> int:
    """Give each run where it most lowers the sum of exp(-z²/2) over the claims.

    The shares tend to those that make the chance of a wrong answer fall fastest.
    """
    designs, left = state.designs, batch_of(plan, state)
    set_weights(state, 0.0)
    count = _keep_the_critical(state, left)
    stride = stride_of(left, count)
    pick, shift, stale = THRESHOLD, 0.0, True
    while left:
        least = math.inf
        for place in range(count):
            claim = state.claims[place]
            if stale or claim.lesser == pick or claim.greater == pick:
                _replan(state, claim, shift)
            designs[claim.lesser].weight = designs[claim.greater].weight = 0.0
            least = min(least, claim.variance)
        stale = least > shift + UNDERFLOW
        if stale:
            shift = least
            continue
        for place in range(count):
            claim = state.claims[place]
            for design in claim.lesser, claim.greater:
                if design != THRESHOLD:
                    variance = state.estimates[design, claim.column].variance
                    designs[design].weight += claim.value * variance
        pick, most = THRESHOLD, 0.0
        for place in range(count):
            for design in state.claims[place].lesser, state.claims[place].greater:
                own, square = designs[design], (1.0 * designs[design].target) ** 2
                if own.weight > most * square and design != THRESHOLD and own.target < plan.cap:
                    pick, most = design, own.weight / square
        if pick == THRESHOLD:
            break
        runs = min(stride, left)
        stale = runs > most_per_pick(plan, designs[pick].target)
        if stale:
            runs = pick_many(plan, state, runs)
        else:
            designs[pick].target += runs
        left -= runs
    for design in range(len(designs)):
        own = designs[design]
        own.weight, own.target = own.target - own.n, own.n
    return EXTRAS

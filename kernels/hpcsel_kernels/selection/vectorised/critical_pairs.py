"""The rule of `ocba.critical_pairs` on blocks. Every claim is that the leader beats a design.

In a block of claims, `n` is that design's target, `square` the gap's square, `score` the planned z²
and `ratio` the design's weight over its target's square.
"""

import math

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.random.chunks import first_bit
from hpcsel_kernels.selection import ocba
from hpcsel_kernels.selection.allocation import batch_of, set_weights
from hpcsel_kernels.selection.claims import SURE
from hpcsel_kernels.selection.compiled import Sampler
from hpcsel_kernels.selection.state import State
from hpcsel_kernels.selection.vectorised.blocks import LANES, locate, rivals_in
from hpcsel_kernels.selection.vectorised.budget import Allocation, claims_of, goes_on, spend
from hpcsel_kernels.vectors import bits, greatest, least, load, mask_of, store, total, where

_LEADER, _NO_ONE = -1, -2  # in place of a claim


@inlined
def _keep_the_critical(work: Allocation, leader: int, k: int, batch: int) -> int:
    """List the claims that may matter, in the general loop's order, and return how many."""
    blocks, smallest, count = work.blocks, math.inf, 0
    best, place = locate(blocks, leader)
    for number in range(len(blocks)):
        block = blocks[number]
        z = claims_of(block, best, place)[1]
        reach = z * z * (1 + batch / min(load(block.n), best.n[place]))
        rivals = mask_of(rivals_in(blocks, number, leader), z)
        smallest = min(smallest, least(where(rivals, reach, math.inf)))
        store(block.runs, z * z)
        store(block.weight, 0.0)
    for turn in range(1, k):
        design = 0 if turn == leader else turn
        block, lane = locate(blocks, design)
        claim, slot = locate(work.claims, count)
        claim.design[slot], claim.n[slot] = design, block.n[lane]
        claim.square[slot] = (block.mean[lane] - best.mean[place]) ** 2
        claim.variance[slot] = block.variance[lane]
        count += block.runs[lane] <= smallest + ocba.NEGLIGIBLE
    claim, slot = locate(work.claims, count)
    for spare in range(slot, LANES):  # which never count
        claim.square[spare], claim.variance[spare], claim.n[spare] = math.inf, 0.0, 1.0
        claim.value[spare] = 0.0
    return count


@inlined
def _replan(claims: Array, count: int, error: float, shift: float) -> None:
    """Renew every claim, where the leader's mean is to have this error."""
    for number in range(len(claims)):
        claim = claims[number]
        variance = error + load(claim.variance) / load(claim.n)
        store(claim.error, variance)
        store(claim.score, min(load(claim.square) / variance, SURE))
        store(claim.ratio, min(shift - load(claim.score), 0.0) / 2)
    for place in range(count):
        claim, slot = locate(claims, place)
        claim.value[slot] = math.exp(claim.ratio[slot])
    for number in range(len(claims)):
        claim = claims[number]
        value = load(claim.value) / load(claim.error)
        store(claim.value, value)
        store(claim.ratio, value * load(claim.variance) / (load(claim.n) * load(claim.n)))


@inlined
def _replan_one(claim: Record, slot: int, error: float, shift: float) -> None:
    variance = error + claim.variance[slot] / claim.n[slot]
    claim.score[slot], claim.value[slot] = ocba.planned(claim.square[slot], variance, shift)
    claim.ratio[slot] = claim.value[slot] * claim.variance[slot] / claim.n[slot] ** 2


@inlined
def _leaders_weight(claims: Array, count: int, variance: float) -> float:
    weight = 0.0
    for place in range(count):
        claim, slot = locate(claims, place)
        weight += claim.value[slot] * variance
    return weight


@inlined
def _pick(claims: Array, count: int, variance: float, target: float) -> int:
    """The claim whose design has the highest ratio, or _LEADER.

    Among near ties it goes through the claims as the general loop does, and rounds as that does.
    """
    values, ratios = load(claims[0].value), load(claims[0].ratio)
    for number in range(1, len(claims)):
        values += load(claims[number].value)
        ratios = max(ratios, load(claims[number].ratio))
    highest, leaders = greatest(ratios), total(values) * variance / target**2
    if leaders > highest * (1 + 1e-9):
        return _LEADER
    weight = _leaders_weight(claims, count, variance) if leaders > highest * (1 - 1e-9) else 0.0
    pick, most = _LEADER if weight else _NO_ONE, weight / target**2
    for number in range(len(claims)):
        claim = claims[number]
        near = bits(load(claim.ratio) > highest * (1 - 1e-8))
        while near:
            slot, near = first_bit(near) & 7, near & (near - 1)
            if claim.value[slot] * claim.variance[slot] > most * claim.n[slot] ** 2:
                pick, most = number * LANES + slot, claim.ratio[slot]
                if pick < count - 1 and weight > most * target**2:
                    pick, most = _LEADER, weight / target**2
    return pick


@inlined
def _pick_many(
    plan: Record, state: State, claims: Array, count: int, variance: float, runs: int
) -> int:
    """Have the general loop give several designs a pick each, and return the runs given."""
    set_weights(state, 0.0)
    state.designs[state.progress.leader].weight = _leaders_weight(claims, count, variance)
    for place in range(count):
        claim, slot = locate(claims, place)
        own = state.designs[int(claim.design[slot])]
        own.weight, own.target = claim.value[slot] * claim.variance[slot], int(claim.n[slot])
    given = ocba.pick_many(plan, state, runs)
    for place in range(count):
        claim, slot = locate(claims, place)
        claim.n[slot] = state.designs[int(claim.design[slot])].target
    return given


@inlined
def _weigh(plan: Record, state: State, work: Allocation) -> None:
    """Set each design's weight to its picks' runs."""
    left, leader = batch_of(plan, state), state.designs[state.progress.leader]
    best, place = locate(work.blocks, state.progress.leader)
    count = _keep_the_critical(work, state.progress.leader, len(state.designs), left)
    claims, stride = work.claims[: count // LANES + 1], ocba.stride_of(left, count)
    leader.target, variance, shift, stale = int(best.n[place]), best.variance[place], 0.0, True
    while left:
        if stale:
            _replan(claims, count, variance / leader.target, shift)
        scores = load(claims[0].score)
        for number in range(1, len(claims)):
            scores = min(scores, load(claims[number].score))
        if least(scores) > shift + ocba.UNDERFLOW:
            shift, stale = least(scores), True
            continue
        pick, runs = _pick(claims, count, variance, 1.0 * leader.target), min(stride, left)
        if pick == _NO_ONE:
            break
        claim, slot = locate(claims, max(0, pick))
        target, stale = leader.target if pick == _LEADER else int(claim.n[slot]), True
        if runs > ocba.most_per_pick(plan, target):
            runs = _pick_many(plan, state, claims, count, variance, runs)
        elif pick == _LEADER:
            leader.target += runs
        else:
            claim.n[slot], stale = target + runs, False
            _replan_one(claim, slot, variance / leader.target, shift)
        left -= runs
    best.weight[place] = leader.target - best.n[place]
    for number in range(count):
        claim, slot = locate(claims, number)
        block, lane = locate(work.blocks, int(claim.design[slot]))
        block.weight[lane] = claim.n[slot] - block.n[lane]


@kernel
def run(plan: Record, state: State, sampler: Sampler, work: Allocation, until: int) -> int:
    while goes_on(plan, state, sampler, work.blocks, until):
        _weigh(plan, state, work)
        spend(plan, state, sampler, work.blocks)
    return 0 if state.progress.blind else 1

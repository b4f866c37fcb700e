"""The fixed-budget loop on blocks, with the rules of `ocba` and `ue`."""

import math
from dataclasses import dataclass

import numpy as np

from hpcsel_kernels.bundle import Bundle
from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.random.chunks import first_bit, halted
from hpcsel_kernels.records import aligned_zeros
from hpcsel_kernels.selection import tails
from hpcsel_kernels.selection.allocation import batch_of
from hpcsel_kernels.selection.claims import SURE, welch_term
from hpcsel_kernels.selection.compiled import BULK, Sampler, add_in_bulk
from hpcsel_kernels.selection.ocba import need_of
from hpcsel_kernels.selection.state import State
from hpcsel_kernels.selection.vectorised import blocks as lanes
from hpcsel_kernels.selection.vectorised.blocks import LANES, add_in_order, locate, rivals_in
from hpcsel_kernels.vectors import (
    Vector,
    bits,
    count_bits,
    greatest,
    least,
    load,
    mask_of,
    store,
    total,
    where,
)

BLOCK = lanes.block_type(f"{lanes.DESIGNS} weight test", masks="present short")
# Eight claims that the leader beats a design.
CLAIMS = lanes.block_type("design n variance square error score value ratio")


@dataclass(frozen=True, eq=False)
class Allocation(Bundle):
    """The designs of a fixed budget."""

    blocks: Array
    claims: Array
    seen: Array  # by a hash, the design whose test last had it


def new_allocation(k: int) -> Allocation:
    blocks, claims = aligned_zeros(-(-k // LANES), BLOCK), aligned_zeros(k // LANES + 1, CLAIMS)
    return Allocation(blocks, claims, np.zeros(1024, np.int32))


@inlined
def _add_many(state: State, sampler: Sampler, block: Record, lane: int, design: int) -> None:
    """Add a design's runs in bulk, as the general loop does."""
    lanes.export(state, block, lane, design)
    own, n, count = state.moments[design, 0], int(block.n[lane]), int(block.runs[lane])
    add_in_bulk(state, sampler, design, 0, state.progress.macrorep << 32 | design, n, count)
    block.offset[lane], block.m2[lane] = own.mean, own.m2
    lanes.chunk_of(state, sampler, design, n + count)


@kernel
def _draw(state: State, sampler: Sampler, blocks: Array) -> None:
    """Give each design its `runs`."""
    for number in range(len(blocks)):
        block, run = blocks[number], 0
        runs = load(block.runs)
        if bits(runs > 0.0):
            state.progress.spent += int(total(runs))
            bulk = (runs >= BULK) & (load(block.n) > 0.0)
            left, runs = bits(bulk), where(bulk, 0.0, runs)
            while left:
                lane, left = first_bit(left) & 7, left & (left - 1)
                _add_many(state, sampler, block, lane, number * LANES + lane)
            n, offset, m2 = load(block.n), load(block.offset), load(block.m2)
            while bits(runs > run):
                values = lanes.runs_at(state, sampler, block, number, run, runs > run)
                offset, m2 = lanes.added(offset, m2, n + (run + 1), values, runs > run)
                run += 1
            store(block.offset, offset)
            store(block.m2, m2)
            lanes.estimate(state, block)
            store(block.score, load(block.mean))


@inlined
def goes_on(plan: Record, state: State, sampler: Sampler, blocks: Array, until: int) -> bool:
    """Whether a batch is to be shared out now. If so, it names the leader."""
    progress = state.progress
    if progress.spent == 0:
        lanes.clear(blocks, sampler.systems, plan.first_stage)
        progress.blind = False
        _draw(state, sampler, blocks)
    progress.done = progress.spent == plan.budget
    for design in range(len(state.designs) if progress.done else 0):
        lanes.export(state, blocks[design >> 3], design & 7, design)
    if progress.done or progress.blind or progress.spent >= until or halted(sampler.source):
        return False
    progress.leader = lanes.leader_of(state, blocks)
    return True


@inlined
def _sum_of_weights(blocks: Array) -> float:
    weights = 0.0
    for number in range(len(blocks)):
        if bits(load(blocks[number].weight) > 0.0):
            weights = add_in_order(weights, blocks[number].weight)
    return weights


@inlined
def _top_up(state: State, blocks: Array, batch: int) -> None:
    """Turn shares of the total into extra runs.

    The designs that are `short` of their shares are found from those of the last round, in fewer
    steps than the general loop takes. It finds the same, unless one is on the edge.
    """
    level, changed = 0.0, 1
    while changed and not state.progress.blind:
        runs, weights, changed = load(blocks[0].n) * 0.0, 0.0, 0
        for number in range(len(blocks)):
            block, left = blocks[number], blocks[number].short
            runs += where(mask_of(left, runs), load(block.n), 0.0)
            while left:
                weights, left = weights + block.weight[first_bit(left) & 7], left & (left - 1)
        level = (batch + total(runs)) / weights
        for number in range(len(blocks)):
            block = blocks[number]
            extra = level * load(block.weight) - load(block.n)
            changed, block.short = changed | block.short ^ bits(extra > 0.0), bits(extra > 0.0)
            state.progress.blind |= bits(abs(extra) < 1e-9 * load(block.n)) != 0
    for number in range(len(blocks)):
        block = blocks[number]
        store(block.weight, max(level * load(block.weight) - load(block.n), 0.0))


@inlined
def _cut(blocks: Array, left: int) -> tuple[float, int]:
    """A value that `left` of the fractions in `weight` exceed, but for so many that equal it."""
    low, high, cut = 0.0, 1.0, 0.5
    while True:
        above = 0
        over = under = load(blocks[0].weight) * 0.0 - 1.0
        over += 2.0
        for number in range(len(blocks)):
            fractions = load(blocks[number].weight)
            above += count_bits(bits(fractions > cut))
            over = min(over, where(fractions > cut, fractions, 1.0))
            under = max(under, where(fractions > cut, -1.0, fractions))
        if above == left or low >= high:
            return max(-0.5, cut), left - above
        low, high = (least(over), high) if above > left else (low, greatest(under))
        cut = low if low < high and (low + high) / 2 == high else min(high, (low + high) / 2)
        cut = max(-0.5, cut)


@kernel
def spend(plan: Record, state: State, sampler: Sampler, blocks: Array) -> None:
    """Share the batch out by weight, and draw it. The largest fractions are rounded up."""
    batch, weights, given = batch_of(plan, state), _sum_of_weights(blocks), 0.0
    if not 0.0 < weights < math.inf:
        state.progress.blind = True
        return
    for number in range(len(blocks)):
        block = blocks[number]
        share = batch * (load(block.weight) / weights)
        store(block.runs, np.floor(share))
        store(block.weight, where(load(block.weight) > 0.0, share - np.floor(share), -1.0))
        given += total(np.floor(share))
    cut, ties = _cut(blocks, batch - int(given))
    for number in range(len(blocks)):
        block, fractions = blocks[number], load(blocks[number].weight)
        raised, tied = bits(fractions > cut), bits(fractions == cut)
        while tied and ties > 0:
            raised, tied, ties = raised | tied & -tied, tied & (tied - 1), ties - 1
        store(block.runs, load(block.runs) + where(mask_of(raised, fractions), 1.0, 0.0))
    _draw(state, sampler, blocks)


@kernel
def ocba(plan: Record, state: State, sampler: Sampler, work: Allocation, until: int) -> int:
    """Spend the budget by `ocba.best`."""
    blocks = work.blocks
    while goes_on(plan, state, sampler, blocks, until):
        leader, squares = state.progress.leader, 0.0
        best, place = locate(blocks, leader)
        for number in range(len(blocks)):
            block = blocks[number]
            gap = load(block.mean) - best.mean[place]
            need = need_of(load(block.variance), gap)
            rivals = mask_of(rivals_in(blocks, number, leader), gap)
            store(block.runs, where(rivals, need * need_of(best.variance[place], gap), 0.0))
            store(block.weight, where(rivals, need, 0.0))
            squares = add_in_order(squares, block.runs)
        weight = load(best.weight)
        store(best.weight, where(mask_of(1 << place, weight), math.sqrt(squares), weight))
        _top_up(state, blocks, batch_of(plan, state))
        spend(plan, state, sampler, blocks)
    return 0 if state.progress.blind else 1


@inlined
def claims_of(block: Record, best: Record, place: int) -> tuple[Vector, Vector]:
    """The variance and the z of each claim that the leader, in that lane of `best`, is ahead."""
    variance = best.error[place] + load(block.error)
    return variance, min(abs(load(block.mean) - best.mean[place]) / math.sqrt(variance), SURE)


@inlined
def _list_tests(work: Allocation, leader: int) -> int:
    """List the rivals' tests, and return how many. Those that are alike, as of counts, are one."""
    blocks, tests, count = work.blocks, work.claims, 0
    best, place = locate(blocks, leader)
    for number in range(len(blocks)):
        block = blocks[number]
        variance, z = claims_of(block, best, place)
        terms = welch_term(best.error[place], variance, best.n[place] - 1)
        store(block.runs, 1 / (terms + welch_term(load(block.error), variance, load(block.n) - 1)))
        store(block.weight, z)
    for design in range(len(blocks) * LANES):
        block, lane = locate(blocks, design)
        z, freedom = block.weight[lane], block.runs[lane]
        key = np.float64(z).view(np.uint64) ^ np.float64(freedom).view(np.uint64)
        key = key * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(54)
        twin, work.seen[key] = min(design, work.seen[key]), design
        other, place = locate(blocks, twin)
        alike = (other.weight[place] == z) & (other.runs[place] == freedom)
        alike &= (twin != design) & (twin != leader)
        test, slot = locate(tests, count)
        test.score[slot], test.n[slot], block.test[lane] = z, freedom, count
        block.test[lane] = (other if alike else block).test[place if alike else lane]
        count += (not alike) & (rivals_in(blocks, design >> 3, leader) >> lane & 1)
    return count


@inlined
def _weigh_tests(tests: Array, count: int) -> None:
    """Set each test's p-value over the largest. Its z is in `score`, and its freedom in `n`.

    A loop for each of the library's functions lets the CPU overlap their calls.
    """
    for place in range(count):
        test, slot = locate(tests, place)
        test.value[slot] = math.log1p(test.score[slot] ** 2 / test.n[slot])
    for number in range(count // LANES + 1):
        test = tests[number]
        store(test.value, tails.hill_deviate(load(test.value), load(test.n)))
    largest = -math.inf
    for place in range(count):
        test, slot = locate(tests, place)
        if test.n[slot] < tails.FEW_DEGREES:
            test.value[slot] = tails.log_tail(test.score[slot], test.n[slot])
        else:
            test.value[slot] = tails.log_normal_tail(test.value[slot])
        largest = max(largest, test.value[slot])
    for place in range(count):
        test, slot = locate(tests, place)
        test.value[slot] = math.exp(test.value[slot] - largest)


@kernel
def ue(plan: Record, state: State, sampler: Sampler, work: Allocation, until: int) -> int:
    """Spend the budget by `ue.uncertainty`."""
    while goes_on(plan, state, sampler, work.blocks, until):
        leader = state.progress.leader
        _weigh_tests(work.claims, _list_tests(work, leader))
        for design in range(len(work.blocks) * LANES):
            block, lane = locate(work.blocks, design)
            test, slot = locate(work.claims, int(block.test[lane]))
            weight = 1.0 if design == leader else test.value[slot]
            block.weight[lane] = weight if design < len(state.designs) else 0.0
        spend(plan, state, sampler, work.blocks)
    return 0 if state.progress.blind else 1

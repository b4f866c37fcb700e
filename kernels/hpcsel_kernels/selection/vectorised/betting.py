"""Betting for the best design, on blocks. Each rival has one bet, against the leader."""

import math
from dataclasses import dataclass

import numpy as np

from hpcsel_kernels.bundle import Bundle
from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.moments import welford
from hpcsel_kernels.random.chunks import first_bit, halted
from hpcsel_kernels.random.variates import NORMAL, observation
from hpcsel_kernels.records import aligned_zeros
from hpcsel_kernels.selection import claims
from hpcsel_kernels.selection.betting import evidence, leader, payouts, rounds, shares, stakes
from hpcsel_kernels.selection.betting.bets import CLIP
from hpcsel_kernels.selection.compiled import Sampler
from hpcsel_kernels.selection.state import IN, NOBODY, OPEN, OUT, State
from hpcsel_kernels.selection.vectorised import blocks as lanes
from hpcsel_kernels.selection.vectorised.blocks import LANES, locate, rivals_in
from hpcsel_kernels.vectors import bits, gather, greatest, load, mask_of, store, total, where

BLOCK = lanes.block_type(
    f"{lanes.DESIGNS} wealth principal tie_break gap z pairs stake",
    masks="present open tolerant live",
)


@dataclass(frozen=True, eq=False)
class Table(Bundle):
    """The designs, with their accounts and bets."""

    blocks: Array


def new_table(k: int) -> Table:
    return Table(aligned_zeros(-(-k // LANES), BLOCK))


@inlined
def _begin(plan: Record, state: State, blocks: Array, systems: Array) -> None:
    progress, k = state.progress, len(state.designs)
    progress.leader, progress.depth, progress.blind, progress.bets = NOBODY, 0, False, 0
    lanes.clear(blocks, systems, plan.first_stage)
    for number in range(len(blocks)):
        block = blocks[number]
        store(block.wealth, plan.alpha)
        store(block.principal, plan.alpha)
        block.live = 0
        for lane in range(min(LANES, k - number * LANES)):
            block.tie_break[lane] = state.designs[number * LANES + lane].tie_break


@inlined
def _run_alone(state: State, sampler: Sampler, blocks: Array, design: int, sums: Array) -> None:
    """Make one design's runs, and fill `sums` with their running sums."""
    block, lane = locate(blocks, design)
    n, origin, system = int(block.n[lane]), block.origin[lane], sampler.systems[design, 0]
    offset, m2, sum_ = block.offset[lane], block.m2[lane], 0.0
    for run in range(len(sums)):
        draws = lanes.chunk_of(state, sampler, design, n + run).draws
        value = observation(NORMAL, system, draws[(n + run) & 63]) - origin
        share, rise = welford(offset, n + run + 1, value)
        offset, m2, sum_ = offset + share, m2 + rise, sum_ + value
        sums[run] = sum_
    block.offset[lane], block.m2[lane] = offset, m2


@inlined
def _run_block(state: State, sampler: Sampler, blocks: Array, number: int, leads: Array) -> None:
    """Make the rivals' runs, and settle their bets against the running sums of the leader's."""
    block, sign, lead = blocks[number], state.criteria[0].sign, len(leads)
    best, place = locate(blocks, max(0, state.progress.leader))
    runs, wealth, principal = load(block.runs), load(block.wealth), load(block.principal)
    tolerant, live = mask_of(block.tolerant, runs), mask_of(block.live, runs)
    base = sign * (load(block.origin) - best.origin[place])
    base += where(tolerant, claims.slack(state, 0), 0.0)
    held = where(tolerant, wealth, min(wealth, principal))
    enough = where(held < 1.0, payouts.ENOUGH / held, payouts.RICH)
    longer = live & (runs > lead)  # then it is the rival's runs that go in groups
    runs = where(
        mask_of(rivals_in(blocks, number, state.progress.leader), runs) & ~longer, runs, 0.0
    )
    size = np.floor(lead / runs)
    spare, taken, sums, before = lead - size * runs, runs * 0.0, runs * 0.0, runs * 0.0
    product, run, offset, m2 = taken + 1.0, 0, load(block.offset), load(block.m2)
    while bits(runs > run):
        active = runs > run
        values = lanes.runs_at(state, sampler, block, number, run, active)
        offset, m2 = lanes.added(offset, m2, load(block.n) + (run + 1), values, active)
        group = where(spare > run, size + 1.0, size)
        taken += group
        after = gather(leads, taken - 1.0, active & live, np.float64)
        gain = base + sign * (((sums + values) - sums) - (after - before) / group)
        paid = product * payouts.factor(load(block.stake), gain, CLIP)
        product = where(active & live & (product < enough), paid, product)
        sums, before, run = sums + values, after, run + 1
    store(block.offset, offset)
    store(block.m2, m2)
    left = bits(longer)
    while left:
        lane, left = first_bit(left) & 7, left & (left - 1)
        own, chosen = (
            state.first[0, lead : lead + int(block.runs[lane]), 0],
            mask_of(1 << lane, runs),
        )
        _run_alone(state, sampler, blocks, number * LANES + lane, own)
        for run in range(lead):
            gain = base - sign * payouts.difference(leads, own, run, *divmod(len(own), lead))
            paid = product * payouts.factor(load(block.stake), gain, CLIP)
            product = where(chosen & (product < enough), paid, product)
    store(block.wealth, min(wealth * product, payouts.RICH))
    store(block.principal, where(tolerant, principal, min(principal * product, payouts.RICH)))


@inlined
def _draw(state: State, sampler: Sampler, blocks: Array) -> None:
    """Give each design its `runs`, the leader first."""
    progress, leads = state.progress, state.first[0, :0, 0]
    if progress.leader != NOBODY:
        leads = state.first[0, : int(blocks[progress.leader >> 3].runs[progress.leader & 7]), 0]
        _run_alone(state, sampler, blocks, progress.leader, leads)
    for number in range(len(blocks)):
        block = blocks[number]
        if bits(load(block.runs) > 0.0):
            progress.spent += int(total(load(block.runs)))
            _run_block(state, sampler, blocks, number, leads)
            lanes.estimate(state, block)
            store(block.score, leader.score_of(load(block.mean), math.sqrt(load(block.error))))


@inlined
def _choose(state: State, blocks: Array) -> None:
    """Name the leader. Under a new one, the gains that do not last are forfeited."""
    former, slack = state.progress.leader, claims.slack(state, 0)
    best, place = locate(blocks, max(0, former))
    scores = load(best.score)
    if former != NOBODY and slack > 0.0:
        benefit = leader.benefit_of(slack, math.sqrt(best.error[place]))
        store(best.score, where(mask_of(1 << place, scores), scores - benefit, scores))
    state.progress.leader = lanes.leader_of(state, blocks)
    store(best.score, scores)
    for number in range(len(blocks) if state.progress.leader != former else 0):
        block = blocks[number]
        store(block.wealth, min(load(block.wealth), load(block.principal)))
        store(block.principal, load(block.wealth))


@inlined
def _won(plan: Record, block: Record, rich: int, ahead: int) -> int:
    """The rich accounts whose claims the means still bear out. The others lose their wealth."""
    if rich & ~ahead:
        most = where(mask_of(rich & ~ahead, load(block.wealth)), plan.alpha, math.inf)
        store(block.wealth, min(load(block.wealth), most))
        store(block.principal, min(load(block.principal), most))
    return rich & ahead


@inlined
def _review(plan: Record, state: State, blocks: Array) -> float:
    """List the open bets, and look again at narrow proofs. Returns the leader's runs for that."""
    progress, slack, wanted = state.progress, claims.slack(state, 0), 0.0
    best, place = locate(blocks, progress.leader)
    narrow = 2 * math.log(progress.depth / plan.n0) + 1 if progress.depth > 16 * plan.n0 else 0.0
    for number in range(len(blocks)):
        block, rivals = blocks[number], rivals_in(blocks, number, progress.leader)
        gap = load(block.mean) - best.mean[place]
        error = math.sqrt(best.error[place] + load(block.error))
        rich = bits(min(load(block.wealth), load(block.principal)) >= 1.0)
        left = rivals & ~_won(plan, block, rivals & rich, bits(gap > 0.0))
        block.open, block.tolerant = left, 0
        if slack > 0.0:
            wealth = load(block.wealth)
            rich = bits((wealth >= 1.0) & (wealth > load(block.principal)))
            won = _won(plan, block, left & rich, bits(gap + slack > 0.0))
            block.open, block.tolerant = left & ~won, won | left & bits(gap < 3 * slack)
            gap = where(mask_of(block.tolerant, gap), gap + slack, gap)
        z = gap / error
        store(block.gap, gap)
        store(block.z, z)
        store(block.runs, 0.0)
        fewer = min(load(block.n), best.n[place])
        again = rivals & ~block.open & bits((16 * fewer < progress.depth) & (z * z < narrow))
        while again:
            lane, again = first_bit(again) & 7, again & (again - 1)
            n = min(block.n[lane], best.n[place])
            if evidence.is_narrow(block.z[lane], n, progress.depth):
                block.runs[lane] = max(0.0, 2 * n - block.n[lane])
                wanted = max(wanted, 2 * n - best.n[place])
    return wanted


@inlined
def _count_pairs(plan: Record, state: State, blocks: Array) -> float:
    """Set how many pairs of runs each bet is to have, and return the leader's load of them."""
    progress, runs, weights, load_ = state.progress, 0.0, 0.0, 0.0
    best, place = locate(blocks, progress.leader)
    for number in range(len(blocks)):
        block = blocks[number]
        block.live = left = block.open & bits(max(load(block.n), best.n[place]) < plan.cap)
        if left:
            fewer = min(load(block.n), best.n[place])
            runs += total(where(mask_of(left, fewer), fewer, 0.0))
        while left:
            lane, left = first_bit(left) & 7, left & (left - 1)
            block.pairs[lane] = shares.urgency_of(plan, block.z[lane])
            weights += block.pairs[lane]
    for number in range(len(blocks)):
        block = blocks[number]
        if block.live:
            gap, n = load(block.gap), load(block.n)
            fewer, variance = min(n, best.n[place]), best.variance[place] + load(block.variance)
            pace = shares.pace_of(load(block.pairs), weights, runs, fewer)
            # Mostly a bound on the logarithm shows that the runs a bet needs have no bearing.
            wealth = min(load(block.wealth), 1.0)
            lack = 1.999 * (1 - wealth) / (1 + wealth)
            need = shares.runs_for(lack, variance, gap)
            near = shares.pairs_at(max(pace, 1.0), fewer, math.inf) > max(0.6 * need, 1.0)
            left = block.live & bits((gap > 0.0) & (near | (10 * need < progress.depth)))
            if left:
                store(block.stake, lack)
                while left:
                    lane, left = first_bit(left) & 7, left & (left - 1)
                    block.stake[lane] = shares.lack_of(block.wealth[lane])
                need = shares.runs_for(load(block.stake), variance, gap)
            need = where(gap > 0.0, need, math.inf)
            hurried = shares.hurries(plan, progress, need, max(n, best.n[place]))
            pairs = shares.pairs_at(where(hurried, max(pace, 1.0), pace), fewer, need)
            later = (255 << min(LANES, max(0, progress.leader - number * LANES))) & 255
            lot = where(mask_of(later, n), load(block.tie_break), best.tie_break[place])
            pairs = where(mask_of(block.live, n), shares.rounded(pairs, lot, progress.round), 0.0)
            store(block.pairs, pairs)
            load_ += total(pairs * pairs)
    return load_


@inlined
def _share(plan: Record, state: State, blocks: Array, wanted: float) -> None:
    """Set the runs that each design is wanted for."""
    load_ = _count_pairs(plan, state, blocks)
    state.progress.blind |= load_ >= 2.0**53  # the order of adding would then matter
    best, place = locate(blocks, state.progress.leader)
    lead, variance = best.n[place], best.variance[place]
    for number in range(len(blocks)):
        block = blocks[number]
        pairs, n, own = load(block.pairs), load(block.n), load(block.variance)
        paired = block.live & bits(pairs > 0.0)
        if paired:
            chosen, square = mask_of(paired, n), pairs * pairs
            group = shares.group_of(variance, own, load_ / square, plan.cap - lead, n)
            wanted = max(wanted, greatest(where(chosen, np.floor(pairs * group + 0.5), 0.0)))
            group = shares.group_of(own, variance, square / load_, plan.cap - n, lead)
            runs = where(chosen, np.floor(pairs * group + 0.5), 0.0)
            store(block.runs, max(load(block.runs), runs))
    runs = load(best.runs)
    store(best.runs, where(mask_of(1 << place, runs), wanted, runs))


@inlined
def _fit(plan: Record, state: State, blocks: Array) -> int:
    """Cut the wanted runs to the cap, the budget and the memory. Returns how many get any."""
    runs = wanting = 0.0
    for number in range(len(blocks)):
        block = blocks[number]
        wanted = min(load(block.runs), plan.cap - load(block.n))
        store(block.runs, wanted)
        runs, wanting = runs + total(wanted), wanting + total(min(wanted, 1.0))
    room, share = rounds.room_for(plan, state, int(runs), int(wanting))
    left = room
    for number in range(len(blocks) if runs > room else 0):
        block = blocks[number]
        for lane in range(LANES):
            block.runs[lane] = rounds.batch_within(int(block.runs[lane]), share, left)
            left -= int(block.runs[lane])
    return min(room, int(wanting))


@inlined
def _set_stakes(state: State, blocks: Array) -> None:
    progress = state.progress
    best, place = locate(blocks, progress.leader)
    for number in range(len(blocks)):
        block = blocks[number]
        pairs = min(load(block.runs), best.runs[place])
        block.live = block.open & bits(pairs > 0.0)
        if block.live:
            fewer, gap = min(load(block.n), best.n[place]), load(block.gap)
            depth = greatest(where(mask_of(block.live, gap), fewer, 0.0))
            progress.depth = max(progress.depth, int(depth))
            variance = best.variance[place] / (best.runs[place] / pairs)
            variance += load(block.variance) / (load(block.runs) / pairs)
            stake = stakes.kelly(gap, load(block.z), fewer, variance, 0.0)
            store(block.stake, where(gap > 0.0, stake, 0.0))


@inlined
def _finish(state: State, blocks: Array) -> None:
    """Put the runs, the standings and the open bets into the state."""
    progress, slack = state.progress, claims.slack(state, 0)
    best, place = locate(blocks, progress.leader)
    for design in range(len(state.designs)):
        own, (block, lane) = state.designs[design], locate(blocks, design)
        tolerant = block.tolerant >> lane & 1
        lanes.export(state, block, lane, design)
        if block.open >> lane & 1:
            bet, progress.bets = state.bets[progress.bets], progress.bets + 1
            bet.lesser, bet.greater, bet.column = progress.leader, design, 0
            bet.shift, bet.gap, bet.z = slack * tolerant, block.gap[lane], block.z[lane]
            bet.variance = best.variance[place] + block.variance[lane]
        elif design != progress.leader:
            own.standing, own.settled = OUT, not tolerant
    progress.done, progress.cut = True, progress.bets > 0
    state.designs[progress.leader].standing = OPEN if progress.cut else IN


@kernel
def run(plan: Record, state: State, sampler: Sampler, table: Table, until: int) -> int:
    progress, blocks = state.progress, table.blocks
    if progress.spent == 0:
        _begin(plan, state, blocks, sampler.systems)
    while progress.spent < until and not halted(sampler.source):
        _draw(state, sampler, blocks)
        if progress.blind:
            return 0
        progress.round += 1
        _choose(state, blocks)
        _share(plan, state, blocks, _review(plan, state, blocks))
        if not _fit(plan, state, blocks):
            _finish(state, blocks)
            break
        _set_stakes(state, blocks)
    return 0 if progress.blind else 1

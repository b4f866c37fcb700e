"""KN, a chunk of 64 rounds at a time, with the rounds side by side in a vector.

Its totals come from the variates' exact sums, and so round otherwise than the general loop's. It
gives up at a verdict that is close enough for that to matter.
"""

import math

import numpy as np

from hpcsel_kernels.jit import Record, inlined, invoke, kernel
from hpcsel_kernels.random.chunks import CHUNK, draw_into, first_bit, halted
from hpcsel_kernels.random.philox import UNIT
from hpcsel_kernels.selection.compiled import Sampler
from hpcsel_kernels.selection.kn import pair_scale
from hpcsel_kernels.selection.state import NOBODY, State, drop
from hpcsel_kernels.selection.vectorised import heights
from hpcsel_kernels.selection.vectorised.heights import FEW, SHAVE, Field, lowest
from hpcsel_kernels.vectors import (
    Vector,
    as_type,
    bits,
    fma,
    greatest,
    least,
    load,
    mask_of,
    positions,
    store,
    where,
)

MOST_DESIGNS = 2**14  # beyond them, going through all the pairs may cost more than it saves
_MOST_REPLAYED = 10**8  # runs; a longer answer is for the general loop, which has checkpoints
_NEVER, _DOUBTFUL = CHUNK, -1  # in place of the round in which a design is beaten


@inlined
def _ends(chunk: Record, own: Record, rounds: int) -> tuple[float, float]:
    """Bounds on a design's total in some rounds: from below, and with the slack from above."""
    drift = own.mean - chunk.drift
    noise = as_type(load(own.sums), np.float32)
    steps, chosen = positions(noise) + 1.0, mask_of(rounds, noise)
    totals = fma(noise, own.sd, steps * drift)
    base = chunk.start * drift + own.sd * own.noise
    margin = 1e-3 * (1 + abs(drift) + chunk.slope) + chunk.doubt
    high = greatest(where(chosen, fma(steps, chunk.slope, totals), -math.inf))
    low = least(where(chosen, totals, math.inf))
    return base + low - margin, base + high + chunk.start * chunk.slope + margin


@inlined
def _crossings(gaps: Vector, slack: Vector, height: float, margin: float) -> int:
    return bits(gaps > max(height - slack, 0.0) + margin)


@kernel
def _beaten_by(chunk: Record, own: Record, other: Record, floor: float, rounds: int) -> int:
    """The first of some rounds in which `other` beats `own`. Their height is `floor` or more."""
    noise = as_type(load(own.sums), np.float64)
    runs = positions(noise) + (chunk.start + 1)
    gaps = fma(runs, own.mean - other.mean, own.sd * own.noise - other.sd * other.noise)
    gaps = fma(as_type(load(other.sums), np.float64), -other.sd, fma(noise, own.sd, gaps))
    slack = runs * chunk.slope
    if not rounds & _crossings(gaps, slack, floor, -chunk.doubt):
        return _NEVER
    height = heights.height(own, other, chunk.n0, chunk.scale)
    possible = rounds & _crossings(gaps, slack, height, -chunk.doubt)
    if not possible:
        return _NEVER
    sure = _crossings(gaps, slack, height, chunk.doubt)
    return first_bit(possible) if sure & possible & -possible else _DOUBTFUL


@inlined
def _challenge(
    chunk: Record, field: Field, design: int, rival: int, floor: float, rounds: int
) -> int:
    """Note a rival that beats a design in one of `rounds`, and return those that are earlier."""
    own, shared = field.walks[design], rounds & lowest(field.lasts[rival] + 1)
    when = _beaten_by(chunk, own, field.walks[rival], floor, shared) if rival != design else _NEVER
    if when == _NEVER:
        return rounds
    chunk.doubtful |= when == _DOUBTFUL
    own.beater, chunk.when = rival, max(0, when)
    return rounds & lowest(chunk.when)


@kernel
def _screen(chunk: Record, field: Field, design: int, rounds: int, high: float) -> None:
    """File a design under the first of `rounds` in which a rival that may still be in beats it."""
    own, chunk.when = field.walks[design], _NEVER
    for place in range(own.known):
        rival, floor = own.rivals[place], own.heights[place]
        if field.lows[rival] + floor < high and rounds:
            left = _challenge(chunk, field, design, rival, floor, rounds)
            if left != rounds:
                rounds, high = left, _ends(chunk, own, left)[1]
    row, found, norm = field.rows[0], field.rows[1], -1.0
    for tile in range(chunk.tiles):
        if field.floors[tile] + own.bound >= high or not rounds:
            break
        if norm < 0.0:
            norm = heights.centred(own, chunk.n0, chunk.scale, row)
        floors = heights.against(field, tile, row, norm)
        reach = floors + load(field.tiles[tile].limits)
        close = bits(reach < (high - chunk.least) / SHAVE)
        store(found.values, floors)
        while close:
            lane, close = first_bit(close), close & (close - 1)
            rival, floor = field.tiles[tile].designs[lane], found.values[lane]
            left = _challenge(chunk, field, design, rival, floor, rounds)
            if left != rounds:
                rounds, high = left, _ends(chunk, own, left)[1]
                close &= bits(reach < (high - chunk.least) / SHAVE)
    if chunk.when != _NEVER:
        own.later = field.beaten[chunk.when] if chunk.due >> chunk.when & 1 else NOBODY
        field.beaten[chunk.when], chunk.due = design, chunk.due | 1 << chunk.when


@inlined
def _begin(plan: Record, state: State, sampler: Sampler, field: Field) -> None:
    """Put the systems in units of the largest standard deviation, with smaller means better."""
    chunk, criterion, systems = field.chunk, state.criteria[0], sampler.systems
    unit = largest = 0.0
    for design in range(len(systems)):
        unit = max(unit, systems[design, 0].scale)
        largest = max(largest, abs(systems[design, 0].mean))
    for design in range(len(systems)):
        own, system = field.walks[design], systems[design, 0]
        own.mean = criterion.sign * (system.mean - systems[0, 0].mean) / unit
        own.sd = criterion.sign * UNIT * system.scale / unit
    chunk.n0, chunk.slope, chunk.largest = plan.n0, criterion.tolerance / 2 / unit, largest / unit
    chunk.scale = unit * pair_scale(plan, plan.alpha, len(systems) - 1, criterion.tolerance)


@inlined
def _draw(state: State, sampler: Sampler, field: Field, count: int) -> None:
    """Draw the survivors' next chunk, and set their mean drift."""
    chunk, walks, drift = field.chunk, field.walks, 0.0
    for design in state.queue[:count]:
        own = walks[design]
        own.noise = own.noise + own.sums[CHUNK - 1] if chunk.start else 0.0
        drift += own.mean
    chunk.drift, high = drift / count, state.progress.macrorep << 32
    for place in range(0, count, 2):
        one, two = state.queue[place], state.queue[min(place + 1, count - 1)]
        outs, highs = (walks[one].sums, walks[two].sums), (high | one, high | two)
        draw_into(outs, chunk.start >> 2, highs, sampler.source.seed)
    for design in state.queue[:count]:
        own = walks[design]
        draws = load(own.sums)
        store(own.sums, np.cumsum(draws))
        if chunk.start == 0:
            store(own.first, draws)
            own.centre = own.sd * own.sums[chunk.n0 - 1] * (1 / chunk.n0)


@inlined
def _survey(state: State, field: Field, count: int, rounds: int) -> None:
    """Bound the survivors' totals in this chunk, and tile those that may beat an unlisted rival."""
    chunk, survivors, cutoff, most = field.chunk, state.queue[:count], -math.inf, -math.inf
    chunk.least, chunk.tiles = math.inf, 0
    for design in survivors:
        low, field.highs[design] = _ends(chunk, field.walks[design], rounds)
        field.lows[design], field.lasts[design] = low, CHUNK - 1
        chunk.least, most = min(chunk.least, low), max(most, low)
    if chunk.start == 0 and count <= FEW:
        heights.list_all(field, chunk.n0, chunk.scale)
    elif chunk.start == 0:
        heights.fill_tiles(field, survivors, most)
        heights.list_nearest(field, state.source)
    for design in survivors:
        cutoff = max(cutoff, field.highs[design] - field.walks[design].bound)
    if cutoff >= chunk.least:
        chunk.tiles = heights.fill_tiles(field, survivors, min(cutoff, most))


@inlined
def _eliminate(state: State, field: Field, rounds: int) -> int:
    """Go through the chunk's rounds in order, and return the last in which a design left."""
    chunk, last = field.chunk, 0
    while chunk.due and not halted(state.source):
        when = first_bit(chunk.due)
        design = field.beaten[when]
        field.beaten[when] = field.walks[design].later
        if field.beaten[when] == NOBODY:
            chunk.due &= chunk.due - 1
        if field.lasts[field.walks[design].beater] < when:
            _screen(chunk, field, design, rounds & ~lowest(when), field.highs[design])
        else:
            field.lasts[design] = last = when
            state.designs[design].n = chunk.start + when + 1
            drop(state.designs[design])
    return last


@kernel
def run(plan: Record, state: State, sampler: Sampler, field: Field, until: int) -> int:
    """Find the round in which each design leaves. It does not pause."""
    chunk, queue, count = field.chunk, state.queue, len(state.designs)
    if chunk.n0 == 0:
        _begin(plan, state, sampler, field)
    if not 1e-25 < chunk.scale < 1e25:
        return 0
    for design in range(count):
        queue[design] = design
    chunk.start, chunk.doubtful, spent, n = 0, False, 0, 0
    most = min(plan.budget, _MOST_REPLAYED) if field.replays else plan.budget
    while count > 1:
        if spent + count * chunk.start > most or chunk.start >= plan.cap:
            return 0
        # A hundred times what rounding may put into the general loop's totals and heights.
        n = chunk.start + CHUNK
        chunk.doubt = 1e-14 * n * (chunk.largest + 16 * math.sqrt(n) + chunk.slope)
        chunk.doubt += 1e-13 * chunk.scale * chunk.n0 * (chunk.largest + 8)
        rounds, chunk.due = -1 if chunk.start else -1 << (chunk.n0 - 1), 0
        _draw(state, sampler, field, count)
        _survey(state, field, count, rounds)
        for design in queue[:count]:
            if halted(sampler.source):
                return 1
            _screen(chunk, field, design, rounds, field.highs[design])
        n, kept = chunk.start + _eliminate(state, field, rounds) + 1, 0
        if chunk.doubtful:
            return 0
        for design in queue[:count]:
            if state.designs[design].settled:
                field.lows[design], spent = math.inf, spent + state.designs[design].n
            else:
                queue[kept], kept = design, kept + 1
        chunk.start, count = chunk.start + CHUNK, kept
    state.designs[queue[0]].n, state.progress.spent, state.progress.done = n, spent + n, True
    if n > plan.cap or spent + n > most:
        return 0
    state.progress.leader = queue[0]
    if field.replays:
        state.progress.queued = len(queue)
        for design in range(len(queue)):
            own, queue[design] = state.designs[design], design
            own.target, own.n = own.n, 0
        invoke(plan.draw, (plan, state, sampler))
    return 1

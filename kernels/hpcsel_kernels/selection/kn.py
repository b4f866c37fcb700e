"""Kim and Nelson's KN (2001), and Zhong and Hong's knockout tournament (2022) of KN matches.

With T a design's total, j beats i once T_j + height_ij < T_i + δr/2 and T_j < T_i. So j must
have a low height or a low total. Each design lists its lowest heights, and each round lists
the lowest totals. That finds every verdict without a table of all the pairs.
"""

import math

from hpcsel_kernels.jit import Array, Record, forbid_inlining, inlined, kernel, not_inlined
from hpcsel_kernels.random.chunks import halted
from hpcsel_kernels.selection import order
from hpcsel_kernels.selection.state import OPEN, State, begin_match, drop, match_total

LISTED, WIDTH = 48, 32
# The rows of `pairs[0]`, by slot. A design that is out has an infinite total. BOUNDS is below
# the heights that a design has not listed, and SAFE is below total + height on its list, once
# the match's FALL is added: the sum of each round's least step.
TOTALS, BOUNDS, SAFE, FALL, SQUARES, LANES = range(6)


@inlined
def centre(first: Array, slot: int) -> None:
    """Subtract its mean from one design's first stage of one output."""
    origin, mean = first[0, slot], 0.0
    for run in range(len(first)):
        mean += first[run, slot] - origin
    for run in range(len(first)):
        first[run, slot] = (first[run, slot] - origin) - mean / len(first)


@inlined
def squares(first: Array, slot: int, other: int) -> float:
    """The sum of the squared deviations of two designs' differences."""
    total = 0.0
    for run in range(len(first)):
        total += (first[run, other] - first[run, slot]) ** 2
    return total


@inlined
def _all_squares(first: Array, slot: int, low: int, sums: Array) -> None:
    """Add to `sums` the `squares` against each slot from `low` on, in fours to spare stores."""
    high, fours = low + len(sums), len(first) // 4 * 4
    for run in range(0, fours, 4):
        a, b = first[run, low:high], first[run + 1, low:high]
        c, d = first[run + 2, low:high], first[run + 3, low:high]
        p, q, r, s = a[slot - low], b[slot - low], c[slot - low], d[slot - low]
        for i in range(len(sums)):
            sums[i] = (
                sums[i] + (a[i] - p) ** 2 + (b[i] - q) ** 2 + (c[i] - r) ** 2 + (d[i] - s) ** 2
            )
    for run in range(fours, len(first)):
        a, p = first[run, low:high], first[run, slot]
        for i in range(len(sums)):
            sums[i] += (a[i] - p) ** 2


@inlined
def _typical_bound(sums: Array, lanes: Array) -> float:
    """A value that about WIDTH of the sums are below: the mean of WIDTH lanes' minima."""
    for lane in range(WIDTH):
        lanes[lane] = math.inf
    for row in range(len(sums) // WIDTH):
        values = sums[row * WIDTH :]
        for lane in range(WIDTH):
            lanes[lane] = values[lane] if values[lane] < lanes[lane] else lanes[lane]
    total = 0.0
    for lane in range(WIDTH):
        total += lanes[lane]
    return total / WIDTH


@not_inlined
def _list_nearest(
    first: Array, rows: Array, contender: Record, nearest: Array, slot: int, low: int, high: int
) -> None:
    """List the lowest heights against the group's survivors, and bound the rest from below."""
    forbid_inlining()
    sums, totals = rows[SQUARES, low:high], rows[TOTALS, low:high]
    for other in range(len(sums)):
        sums[other] = 0.0 if totals[other] < math.inf else math.inf
    sums[slot - low] = math.inf
    _all_squares(first, slot, low, sums)
    known, bound = 0, math.inf
    if len(sums) > 2 * WIDTH:
        # It must not fall, since this round's leaders were cut off by it.
        bound = max(rows[BOUNDS, slot] / contender.scale, _typical_bound(sums, rows[LANES]))
    for other in range(len(sums)):
        if sums[other] < bound:
            place = known
            if known < len(nearest):
                known += 1
            else:  # the greatest makes way, and becomes the bound
                place, bound = -1, sums[other]
                for held in range(known):
                    if sums[nearest[held].slot - low] > bound:
                        place, bound = held, sums[nearest[held].slot - low]
            if place >= 0:
                nearest[place].slot = low + other
    for place in range(known):
        height = min(1e38, sums[nearest[place].slot - low] * contender.scale)
        nearest[place].height = height * (1 - 1e-6) - 1e-37
    contender.known, contender.effort = known, 0
    rows[BOUNDS, slot], rows[SAFE, slot] = bound * contender.scale, -math.inf


@inlined
def pair_scale(plan: Record, alpha: float, rivals: int, tolerance: float) -> float:
    """h² / (2δ), over the degrees of freedom: the factor from a pair's `squares` to its height."""
    beta = alpha / rivals if plan.crn else -math.expm1(math.log1p(-alpha) / rivals)
    eta = math.expm1(-2 / (plan.n0 - 1) * math.log(min(1.0, 2 * beta)))
    return max(1e-300, min(1e300, eta / (2 * tolerance)))


@inlined
def _open_match(plan: Record, state: State, match: Array, low: int, high: int) -> None:
    """Set up a group's pair tests from its first stage. It has the slots `low` to `high`."""
    alpha = plan.alpha * 0.5**state.progress.round if plan.halving else plan.alpha
    rivals = len(match) - 1
    scale = pair_scale(plan, alpha, rivals, state.criteria[0].tolerance)
    first = state.first[state.criteria[0].output]
    for slot in range(low, high):
        centre(first, slot)
    for design in match:
        contender, slot = state.contenders[design], state.designs[design].slot
        contender.scale, contender.known, contender.effort = scale, 0, 0
        state.pairs[0, BOUNDS, slot], state.pairs[0, SAFE, slot] = 0.0, -math.inf
        if rivals <= LISTED:
            _list_nearest(first, state.pairs[0], contender, state.nearest[design], slot, low, high)


@inlined
def _is_beaten_by(
    first: Array, totals: Array, scale: float, slot: int, other: int, slack: float
) -> bool:
    """Whether KN's test eliminates the design in `slot` against the one in `other`."""
    gap, height = totals[slot] - totals[other], squares(first, slot, other) * scale
    return gap > max(0.0, height - slack) or (gap == 0.0 and height <= slack and other < slot)


@not_inlined
def _is_beaten(
    first: Array,
    rows: Array,
    contender: Record,
    nearest: Array,
    leaders: Array,
    slot: int,
    slack: float,
    low: int,
    high: int,
) -> bool:
    """Whether one of a design's nearest rivals, or of the round's leaders, eliminates it."""
    forbid_inlining()
    totals, may_relist = rows[TOTALS], True
    total = totals[slot]
    while True:
        if rows[SAFE, slot] + rows[FALL, low] <= total + slack:
            least = math.inf
            for place in range(contender.known):
                least = min(least, totals[nearest[place].slot] + nearest[place].height)
            least -= 1e-9 * (abs(total) + abs(rows[FALL, low]))  # for rounding
            rows[SAFE, slot] = least - rows[FALL, low]
            for place in range(contender.known if least <= total + slack else 0):
                other = nearest[place].slot
                near = totals[other] <= total - max(0.0, nearest[place].height - slack)
                if near and _is_beaten_by(first, totals, contender.scale, slot, other, slack):
                    return True
        reach = total - max(0.0, rows[BOUNDS, slot] - slack)
        for place in range(len(leaders) + 1):
            if place == len(leaders) or leaders[place].key > reach:
                return False
            if _is_beaten_by(first, totals, contender.scale, slot, leaders[place].design, slack):
                return True
            contender.effort += 1
            if may_relist and contender.effort > ((high - low) // 8 if contender.known else 4):
                break
        _list_nearest(first, rows, contender, nearest, slot, low, high)
        may_relist = False


@inlined
def _screen(plan: Record, state: State, match: Array, low: int, high: int) -> None:
    """Drop each design that is beaten by one that was alive when the round began."""
    rows, runs = state.pairs[0], state.designs[match[0]].n - state.designs[match[0]].start
    totals, bounds, slack = rows[TOTALS], rows[BOUNDS], state.criteria[0].tolerance * runs / 2
    least, fall, cutoff, count = math.inf, math.inf, -math.inf, 0
    for design in match:
        slot, total = state.designs[design].slot, match_total(state, design)
        least, fall = min(least, total), min(fall, total - totals[slot])
        cutoff, totals[slot] = max(cutoff, total - max(0.0, bounds[slot] - slack)), total
    rows[FALL, low] += fall
    if runs == plan.n0:
        _open_match(plan, state, match, low, high)
        rows[FALL, low], cutoff = 0.0, math.inf if high - low > LISTED else -math.inf
    if cutoff >= least:
        for design in match:
            slot = state.designs[design].slot
            state.entries[count].key, state.entries[count].design = totals[slot], slot
            count += totals[slot] <= cutoff
        order.sort(state.entries[:count])
    first, leaders = state.first[state.criteria[0].output], state.entries[:count]
    for design in match:
        slot = state.designs[design].slot
        reach = totals[slot] + slack
        if min(rows[SAFE, slot] + rows[FALL, low], least + bounds[slot]) <= reach:
            if halted(state.source):
                return
            contender, nearest = state.contenders[design], state.nearest[design]
            if _is_beaten(first, rows, contender, nearest, leaders, slot, slack, low, high):
                drop(state.designs[design])


@inlined
def _next_round(plan: Record, state: State) -> int:
    """Group the survivors for the tournament's next round, and queue their first stage."""
    progress, count = state.progress, 0
    if progress.round == progress.pause:
        return 0
    for design in range(len(state.designs)):
        if state.designs[design].standing == OPEN:
            state.queue[count], state.designs[design].slot = design, count
            count += 1
    progress.round, progress.entrants = progress.round + 1, count
    if count % plan.group == 1 and progress.round > 1:
        count -= 1  # a bye
    for design in state.queue[:count]:
        begin_match(state, design, plan.n0)
    return count


@kernel
def advance(plan: Record, state: State) -> int:
    """Screen each group, and queue one more run of its survivors, or else the next round."""
    queue, designs, start, kept = state.queue, state.designs, 0, 0
    while start < state.progress.queued:
        low = designs[queue[start]].slot // plan.group * plan.group
        high, stop = min(low + plan.group, state.progress.entrants), start + 1
        while stop < state.progress.queued and designs[queue[stop]].slot < high:
            stop += 1
        if stop > start + 1:
            _screen(plan, state, queue[start:stop], low, high)
        before = kept
        for design in queue[start:stop]:
            if designs[design].standing == OPEN:
                queue[kept] = design
                kept += 1
            else:
                state.pairs[0, TOTALS, designs[design].slot] = math.inf
        start, kept = stop, kept if kept > before + 1 else before
    for design in queue[:kept]:
        designs[design].target = designs[design].n + 1
    return kept or _next_round(plan, state)

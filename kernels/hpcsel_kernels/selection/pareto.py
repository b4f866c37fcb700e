"""The Pareto set: the designs that no other matches in every objective and beats in one."""

import math

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.random.chunks import halted
from hpcsel_kernels.selection import claims
from hpcsel_kernels.selection.state import IN, OUT, State

# In a larger set, only so many members' claims against each design are kept: the weakest.
WIDEST = 64


@inlined
def _dominates(state: State, first: int, second: int) -> bool:
    """Whether the first design's means dominate the second's, unless that is selected."""
    better = False
    for column in range(len(state.criteria)):
        gap = state.estimates[second, column].mean - state.estimates[first, column].mean
        if gap < 0.0:
            return False
        better |= gap > 0.0
    return better and state.designs[second].standing != IN


@kernel
def answer(plan: Record, state: State) -> int:
    """Find the Pareto set of the means, and put it first in the entries, by position."""
    front, size = state.entries, 0
    for design in range(len(state.designs)):
        if size and halted(state.source):
            break
        state.designs[design].tier = 1
        beaten, kept = state.designs[design].standing == OUT, 0
        for place in range(size):
            beaten = beaten or _dominates(state, front[place].design, design)
            if beaten:
                break
        if not beaten:
            for place in range(size):
                if not _dominates(state, design, front[place].design):
                    front[kept].design = front[place].design
                    kept += 1
            front[kept].design, size = design, kept + 1
    for place in range(size):
        state.designs[front[place].design].tier = 0
    state.progress.chosen = size
    return 0


@kernel
def threat(state: State, design: int, tolerated: float) -> int:
    """The design that most clearly dominates this one, or comes nearest to it."""
    outside, least, found = state.designs[design].tier != 0, math.inf, design
    if halted(state.source):
        return found
    for place in range(state.progress.chosen if outside else len(state.designs)):
        rival = state.entries[place].design if outside else place
        z = claims.lead(state, design, rival, 0, tolerated)[0]
        if z < least and rival != design:
            least, found = z, rival
    return found


@inlined
def _forget_the_clearest(state: State, first: int) -> float:
    """Remove the clearest of the claims from `first` on, and return its score."""
    clearest, last = first, state.progress.claims - 1
    for place in range(first, last + 1):
        if state.claims[place].value > state.claims[clearest].value:
            clearest = place
    z = state.claims[clearest].value
    state.claims[clearest], state.progress.claims = state.claims[last], last
    return z


@kernel
def claim(plan: Record, state: State) -> int:
    """List that no member is dominated and that every other design is, and return the count."""
    state.progress.claims, size, start = 0, state.progress.chosen, 0
    for design in range(len(state.designs)):
        if halted(state.source):
            break
        first, forgotten = state.progress.claims, math.inf
        dominator = threat(state, design, 0.0) if state.designs[design].tier else design
        for turn in range(size):
            # Neighbours in a list are often rivals. Taking them first leaves less to forget.
            near = start + (turn // 2 if turn % 2 == 0 else size - 1 - turn // 2)
            member = state.entries[near - size * (near >= size)].design
            if member != design and member != dominator:
                z, column = claims.lead(state, member, design, 0, 0.0)
                if abs(z) < forgotten:
                    state.claims[state.progress.claims].value = abs(z)
                    claims.add(state, member, design, column)
                if state.progress.claims > first + WIDEST:
                    forgotten = _forget_the_clearest(state, first)
        start += state.designs[design].tier == 0 and start < size - 1
        for column in range(len(state.criteria) if dominator != design else 0):
            claims.add(state, dominator, design, column)
    return state.progress.claims


@inlined
def _overlap(state: State, lesser: int, greater: int, column: int) -> float:
    """How far two intervals overlap beyond the tolerance. Below 0 they are in order."""
    high, low = state.estimates[lesser, column].high, state.estimates[greater, column].low
    return high - low - claims.slack(state, column)


@inlined
def _proved(state: State, member: int, design: int) -> tuple[bool, bool]:
    """Whether the member is surely better in one objective, and surely no worse in any."""
    better, no_worse = False, True
    for column in range(len(state.criteria)):
        overlap = _overlap(state, member, design, column)
        better, no_worse = better or overlap < 0.0, no_worse and overlap <= 0.0
    return better, no_worse


@kernel
def prove(plan: Record, state: State) -> int:
    """List the claims that the intervals leave unproved, and return how many."""
    claims.clear_unproved(state)
    for design in range(len(state.designs)):
        if halted(state.source):
            break
        placed = state.designs[design].tier == 0
        for place in range(state.progress.chosen):
            member = state.entries[place].design
            if member != design:
                better, no_worse = _proved(state, member, design)
                placed |= better and no_worse
                if not (better or no_worse):
                    column = claims.lead(state, member, design, 0, 1.0)[1]
                    claims.add_unproved(state, member, design, column)
        if not placed:
            member = threat(state, design, -1.0)
            tied = _proved(state, member, design)[1]
            for column in range(len(state.criteria)):
                if tied or _overlap(state, member, design, column) > 0.0:
                    claims.add_unproved(state, member, design, column)
    return state.progress.claims

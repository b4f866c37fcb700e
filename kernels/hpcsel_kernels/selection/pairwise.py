"""Indifference-zone schemes that keep a verdict for every pair: KN's test, put to other goals.

`pairs[i, j, objective]` is the height of an open test, or its verdict on i.
"""

from hpcsel_kernels import fdp, moments
from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.records import FEASIBLE, INFEASIBLE
from hpcsel_kernels.selection import kn
from hpcsel_kernels.selection.state import IN, OPEN, OUT, State, drop, queue_everyone

WON, LOST, MOOT = -1.0, -2.0, -3.0


@inlined
def _height(plan: Record, variance: float, criterion: Record) -> float:
    """The height of a test's triangular boundary."""
    return plan.h * variance / (2 * criterion.tolerance) if variance else 0.0


@inlined
def _open(plan: Record, state: State) -> None:
    """Set the height of every pair's test from the first stage."""
    k = len(state.designs)
    for design in range(k):
        state.contenders[design].wins = state.contenders[design].losses = 0
    for column in range(plan.objectives):
        criterion = state.criteria[column]
        first = state.first[criterion.output]
        for design in range(k):
            kn.centre(first, design)
            state.pairs[design, design, column] = MOOT
            for other in range(design):
                variance = kn.squares(first, design, other) / (plan.n0 - 1)
                height = _height(plan, variance, criterion)
                state.pairs[design, other, column] = state.pairs[other, design, column] = height


@kernel
def _test_pairs(plan: Record, state: State) -> None:
    """Update the open tests, which are all between the designs that have just run."""
    if state.progress.round == 0:
        _open(plan, state)
    state.progress.round += 1
    active = state.queue[: state.progress.queued]
    runs = state.designs[active[0]].n
    for column in range(plan.objectives):
        criterion = state.criteria[column]
        for design in active:
            own = state.moments[design, criterion.output]
            state.estimates[design, column].mean = moments.excess(own, criterion)
        for place in range(len(active)):
            design = active[place]
            mean = state.estimates[design, column].mean
            for other in active[place + 1 :]:
                height = state.pairs[design, other, column]
                lead = runs * (state.estimates[other, column].mean - mean)
                if height >= 0.0 and abs(lead) >= height - criterion.tolerance * runs / 2:
                    winner, loser = (design, other) if lead >= 0.0 else (other, design)
                    state.pairs[winner, loser, column] = WON
                    state.pairs[loser, winner, column] = LOST
                    state.contenders[winner].wins += 1
                    state.contenders[loser].losses += 1


@inlined
def _requeue(plan: Record, state: State, either: bool) -> int:
    """Queue the designs that have an open test, or whose weight asks for a run.

    A test between settled designs is moot, and with `either` also one with a settled design.
    """
    active, kept = state.queue[: state.progress.queued], 0
    for design in active:
        own = state.designs[design]
        wanted = own.weight > 0.0 and not own.settled
        for other in active:
            if wanted:
                break
            if own.settled + state.designs[other].settled < 2 - either:
                for column in range(plan.objectives):
                    wanted |= state.pairs[design, other, column] >= 0.0
        own.target = own.n + wanted
    for design in active:
        state.queue[kept] = design
        kept += state.designs[design].target > state.designs[design].n
    return kept


@inlined
def _requeue_or_admit(plan: Record, state: State) -> int:
    """Queue the designs that need a run. If there is none, select all the survivors."""
    count = _requeue(plan, state, True)
    if count == 0:
        for design in range(len(state.designs)):
            if state.designs[design].standing == OPEN:
                state.designs[design].standing = IN
    return count


@kernel
def top(plan: Record, state: State) -> int:
    """The scheme for the best m: a design is in once it beats k - m, and out once m beat it."""
    if state.progress.spent == 0:
        return queue_everyone(state, plan.n0)
    _test_pairs(plan, state)
    designs, k, m = state.designs, len(state.designs), state.tiers[0].end
    inside, outside = state.tiers[0], state.tiers[len(state.tiers) - 1]
    if state.progress.round == 1:
        inside.lessers = outside.greaters = 0
    design = 0
    while design < k and inside.lessers < m and outside.greaters < k - m:
        own, contender = designs[design], state.contenders[design]
        design += 1
        if own.settled or (contender.wins < k - m and contender.losses < m):
            continue
        own.settled, own.standing = True, IN if contender.wins >= k - m else OUT
        inside.lessers += own.standing == IN
        outside.greaters += own.standing == OUT
        for other in range(k):
            verdict = state.pairs[other, design - 1, 0]
            state.contenders[other].losses += own.standing == IN and verdict != LOST
            state.contenders[other].wins += own.standing == OUT and verdict != WON
        design = 0
    return _requeue(plan, state, True) if design == k else 0


@kernel
def tiered(plan: Record, state: State) -> int:
    """The scheme for tiers: a design is settled once all its possible ranks are in one tier."""
    if state.progress.spent == 0:
        return queue_everyone(state, plan.n0)
    _test_pairs(plan, state)
    k = len(state.designs)
    for design in state.queue[: state.progress.queued]:
        own, contender, tier = state.designs[design], state.contenders[design], 0
        if len(state.tiers) == k:
            tier = contender.losses
        while state.tiers[tier].end <= contender.losses:
            tier += 1
        own.standing = contender.losses - contender.wins
        own.settled = k - contender.wins <= state.tiers[tier].end
    return _requeue(plan, state, False)


@kernel
def pareto(plan: Record, state: State) -> int:
    """The scheme for the Pareto set: drop a design that a survivor beats in every objective."""
    if state.progress.spent == 0:
        return queue_everyone(state, plan.n0)
    _test_pairs(plan, state)
    active = state.queue[: state.progress.queued]
    for design in active:
        for other in active if state.contenders[design].losses else active[:0]:
            won = lost = 0
            for column in range(plan.objectives):
                won += state.pairs[design, other, column] == WON
                lost += state.pairs[design, other, column] == LOST
            for column in range(plan.objectives if won and lost else 0):
                state.pairs[design, other, column] = state.pairs[other, design, column] = MOOT
            if lost == plan.objectives and state.designs[other].standing == OPEN:
                drop(state.designs[design])
                break
    return _requeue_or_admit(plan, state)


@inlined
def _test_constraints(plan: Record, state: State, design: int) -> int:
    """A design's verdict on all its constraints. One that has passed is not tested again."""
    n, verdict = state.designs[design].n, FEASIBLE
    for column in range(plan.objectives, len(state.criteria)):
        criterion, cell = state.criteria[column], len(state.designs) + column - plan.objectives
        if n == plan.n0 or state.pairs[design, cell, 0] == 0:  # the cell keeps its verdict
            own = state.moments[design, criterion.output]
            height = _height(plan, own.first_variance, criterion)
            total = moments.excess(own, criterion)
            state.pairs[design, cell, 0] = fdp.verdict(
                n, n * total, height, criterion.tolerance / 2
            )
        verdict = min(verdict, int(state.pairs[design, cell, 0]))
    return verdict


@kernel
def best_feasible(plan: Record, state: State) -> int:
    """Andradóttir and Kim's AK+ (2010). A design's weight is 1 while its feasibility is open."""
    if state.progress.spent == 0:
        return queue_everyone(state, plan.n0)
    _test_pairs(plan, state)
    designs = state.designs
    for design in state.queue[: state.progress.queued]:
        verdict = _test_constraints(plan, state, design)
        designs[design].weight = verdict != FEASIBLE
        if verdict == INFEASIBLE:
            drop(designs[design])
    for design in range(len(designs)):
        if designs[design].standing == OPEN and state.contenders[design].losses:
            for other in range(len(designs)):
                # A win waits until the winner is known to be feasible.
                alive = designs[other].standing == OPEN and designs[other].weight == 0.0
                if alive and state.pairs[design, other, 0] == LOST:
                    drop(designs[design])
                    break
    return _requeue_or_admit(plan, state)

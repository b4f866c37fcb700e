"""Fixed-budget procedures for very many designs, whose work for each run hardly grows with k."""

from hpcsel_kernels.jit import Record, kernel
from hpcsel_kernels.selection import order
from hpcsel_kernels.selection.state import (
    State,
    begin_match,
    drop,
    match_total,
    objective,
    queue_everyone,
)


@kernel
def efg(plan: Record, state: State) -> int:
    """Li, Fan and Hong's explore-first greedy: after an equal share, run whichever looks best."""
    progress, heap = state.progress, state.lists[0]
    progress.round += 1
    if progress.round == 1:
        return queue_everyone(state, plan.first_stage)
    if progress.round == 2:
        for design in range(len(heap)):
            order.put(
                heap, design, (objective(state, design), state.designs[design].tie_break, design)
            )
        order.heapify(heap)
    heap[0].key = objective(state, heap[0].design)
    order.sift(heap, 0)
    own = state.designs[heap[0].design]
    own.target = min(plan.cap, own.n + min(plan.batch, plan.budget - progress.spent))
    state.queue[0] = heap[0].design
    return int(len(heap) > 1)


@kernel
def fbkt(plan: Record, state: State) -> int:
    """Hong, Jiang and Zhong's fixed-budget knockout (2022): random pairs, on fresh runs."""
    progress, bracket = state.progress, state.lists[0]
    count = progress.entrants if progress.round else len(bracket)
    if progress.round == 0:
        for design in range(count):
            order.put(bracket, design, (state.designs[design].tie_break, 0.0, design))
        order.sort(bracket)
    else:
        bye = bracket[count - 1].design
        for match in range(count // 2):
            winner, loser = bracket[2 * match].design, bracket[2 * match + 1].design
            if match_total(state, loser) < match_total(state, winner):
                winner, loser = loser, winner
            drop(state.designs[loser])
            bracket[match].design = winner
        if count % 2:  # it goes first, so that the next bye is another's
            bracket[count // 2].design, bracket[0].design = bracket[0].design, bye
        count = (count + 1) // 2
    progress.round, progress.entrants = progress.round + 1, count
    rho, round_ = plan.rho, progress.round
    share = int(plan.budget * round_ * ((rho - 1) / rho) ** round_ / (rho * (rho - 1)) + 1e-6)
    # In the first round a bye runs too, so that every design has a mean.
    running = count if round_ == 1 else count - count % 2
    for place in range(running):
        state.queue[place] = bracket[place].design
        begin_match(state, bracket[place].design, max(1, share // count))
    return running

"""The fixed-budget loop. A rule gives each design a weight, and says what kind of weight it is."""

from hpcsel_kernels.jit import Record, inlined, invoke, kernel
from hpcsel_kernels.selection import order
from hpcsel_kernels.selection.state import State, queue_everyone

# Shares of all the runs, those already made too; or shares of the next batch.
TOTALS, EXTRAS = 0, 1


@inlined
def batch_of(plan: Record, state: State) -> int:
    """The size of the next batch, within what is left of the budget."""
    return min(plan.batch, plan.budget - state.progress.spent)


@inlined
def set_weights(state: State, weight: float) -> None:
    for design in range(len(state.designs)):
        state.designs[design].weight = weight


@kernel
def equal(plan: Record, state: State) -> int:
    """The rule that gives every design the same share."""
    set_weights(state, 1.0)
    return TOTALS


@kernel
def given(plan: Record, state: State) -> int:
    """The rule that keeps the weights which the caller has set, by a rule of the user's."""
    return EXTRAS


@inlined
def _top_up(state: State, batch: int) -> None:
    """Turn shares of the total into extra runs. Runs already made cannot be taken back."""
    designs, level, left = state.designs, 0.0, True
    while left:
        runs, total, left = float(batch), 0.0, False
        for design in range(len(designs)):
            if designs[design].weight > 0.0:
                runs, total = runs + designs[design].n, total + designs[design].weight
        level = runs / total
        for design in range(len(designs)):
            if designs[design].weight > 0.0 and level * designs[design].weight <= designs[design].n:
                designs[design].weight, left = 0.0, True
    for design in range(len(designs)):
        designs[design].weight = max(0.0, level * designs[design].weight - designs[design].n)


@inlined
def _apportion(plan: Record, state: State, batch: int) -> int:
    """Share the batch out by weight, queue the designs, and return how many.

    Shares are rounded down, and what is left over goes to the largest fractions.
    """
    designs, entries, total = state.designs, state.entries, 0.0
    for design in range(len(designs)):
        total += designs[design].weight
    count, left, queued = 0, batch, 0
    for design in range(len(designs)):
        own = designs[design]
        if own.weight > 0.0:
            share = batch * (own.weight / total)
            own.target, left = own.n + int(share), left - int(share)
            order.put(entries, count, (int(share) - share, 0.0, design))
            count += 1
    order.select(entries[:count], left)
    for place in range(count):
        own = designs[entries[place].design]
        own.target = min(plan.cap, own.target + (place < left))
        state.queue[queued] = entries[place].design
        queued += own.target > own.n
    return queued


@inlined
def _spare_the_capped(plan: Record, state: State) -> bool:
    """Zero the weights of the designs at the cap, and return whether any weight is left."""
    weighty = False
    for design in range(len(state.designs)):
        own = state.designs[design]
        if own.n >= plan.cap:
            own.weight = 0.0
        weighty |= own.weight > 0.0
    return weighty


@kernel
def advance(plan: Record, state: State) -> int:
    """Queue the first stage, and after that a batch as the plan's rule shares it out."""
    if state.progress.spent == 0:
        return queue_everyone(state, plan.first_stage)
    batch = batch_of(plan, state)
    if batch == 0:
        return 0
    for part in plan.estimate, plan.answer:
        invoke(part, (plan, state))
    claimed = invoke(plan.claim, (plan, state)) > 0
    if not (claimed or state.progress.blind):
        return 0
    kind = invoke(plan.rule, (plan, state)) if claimed else TOTALS
    if not (claimed and _spare_the_capped(plan, state)):
        kind = equal(plan, state)
        if not _spare_the_capped(plan, state):
            return 0
    if kind == TOTALS:
        _top_up(state, batch)
    return _apportion(plan, state, batch)

"""The steps that all selection procedures share: reset, step and observe in turn, conclude."""

import math

import numpy as np

from hpcsel_kernels import moments
from hpcsel_kernels.jit import Array, Record, inlined, invoke, kernel
from hpcsel_kernels.mailbox import Mailbox
from hpcsel_kernels.selection import claims, order, tiers
from hpcsel_kernels.selection.state import NOBODY, OPEN, State


@inlined
def _mix(word: np.uint64) -> np.uint64:
    """SplitMix64's step."""
    word += np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@kernel
def run_part(address: int, plan: Record, state: State) -> int:
    """Call the part at an address from Python, which spares compiling a wrapper for each."""
    return invoke(address, (plan, state))


@kernel
def reset(plan: Record, state: State) -> int:
    """Begin the macro-replication that `progress` names."""
    progress = state.progress
    progress.round = progress.queued = progress.entrants = progress.spent = 0
    progress.pause, progress.spread, progress.done, progress.cut = -1, -1.0, False, False
    progress.leader = NOBODY
    salt = _mix(_mix(plan.seed) ^ np.uint64(progress.macrorep))
    for design in range(len(state.designs)):
        own = state.designs[design]
        own.n = own.target = own.start = 0
        own.slot, own.standing, own.settled, own.reference, own.weight = (
            design,
            OPEN,
            False,
            False,
            0.0,
        )
        own.tie_break = _mix(salt ^ np.uint64(own.position)) * 2.0**-64
        for output in range(len(state.outputs)):
            blank = state.moments[design, output]
            blank.origin = blank.mean = blank.m2 = blank.m3 = blank.first_variance = 0.0
            blank.others = 0
        for column in range(len(state.criteria)):
            state.estimates[design, column].n = -1
    return 0


@kernel
def step(plan: Record, state: State) -> int:
    """Ask the procedure for its next round, within the cap and the budget.

    Returns how many designs are queued, each to be brought to its target, or 0 at the end.
    """
    progress, total = state.progress, 0
    count = 0 if progress.cut or progress.done else invoke(plan.advance, (plan, state))
    for design in state.queue[:count]:
        own = state.designs[design]
        progress.cut |= own.target > plan.cap
        own.target = min(own.target, plan.cap)
        total += own.target - own.n
    if total > plan.budget - progress.spent:
        share, total, progress.cut = (plan.budget - progress.spent) / total, 0, True
        for design in state.queue[:count]:
            own = state.designs[design]
            own.target = own.n + int((own.target - own.n) * share)
            total += own.target - own.n
    progress.spent += total
    progress.queued, progress.done = count if total else 0, total == 0
    return progress.queued


@inlined
def observe(plan: Record, state: State, design: int, output: int, n: int, value: float) -> None:
    """Take one output of a design's n-th run."""
    moments.update(state.moments[design, output], n, value, plan.n0)
    run = n - 1 - state.designs[design].start
    if run < state.first.shape[1]:
        state.first[output, run, state.designs[design].slot] = value


@kernel
def exchange(state: State, mailbox: Mailbox, told: int, stepping: bool) -> int:
    """Take each of so many runs as the next of its design.

    With `stepping`, list the runs that are needed next, of a new round if need be, and count them.
    """
    plan, designs, runs = mailbox.plan, mailbox.trials, mailbox.runs
    for run in range(told):
        own = state.designs[designs[run]]
        own.n += 1
        for output in range(runs.shape[1]):
            observe(plan, state, designs[run], output, own.n, runs[run, output])
    count = 0
    while stepping:
        for design in state.queue[: state.progress.queued]:
            own = state.designs[design]
            for _ in range(min(own.target - own.n, len(designs) - count)):
                designs[count], count = design, count + 1
        stepping = count == 0 and invoke(plan.step, (plan, state)) > 0
    return count


@kernel
def posterior(plan: Record, state: State) -> int:
    """Set Bonferroni's bound on the posterior probability that all the answer's claims hold."""
    left = 1.0
    for place in range(invoke(plan.claim, (plan, state))):
        left -= math.exp(claims.log_p(state, state.claims[place]))
    state.progress.posterior = max(0.0, left)
    return 0


@kernel
def conclude(plan: Record, state: State) -> int:
    """Set each design's tier as things stand, and count the undecided. It may be called early."""
    progress, undecided = state.progress, 0
    for part in plan.estimate, plan.answer:
        invoke(part, (plan, state))
    if not plan.verdicts:
        invoke(plan.bound, (plan, state))
        invoke(plan.prove, (plan, state))
    for design in range(len(state.designs)):
        own = state.designs[design]
        if plan.verdicts:
            own.undecided = not (own.settled or (progress.done and not progress.cut))
        undecided += own.undecided
    if plan.posterior:
        invoke(plan.posterior, (plan, state))
    return undecided


@kernel
def rank(plan: Record, state: State, designs: Array) -> None:
    """Sort `designs` in place, best first, by the estimates that `conclude` has left."""
    entries = state.entries[: len(designs)]
    for place in range(len(designs)):
        order.put(entries, place, tiers.entry(plan, state, designs[place]))
    order.sort(entries)
    for place in range(len(designs)):
        designs[place] = entries[place].design

"""A round of betting: settle the last bets, list the open ones, and queue their runs."""

import math

from hpcsel_kernels.jit import Record, inlined, invoke, kernel
from hpcsel_kernels.selection.betting import bets, payouts, profiles, shares, stakes
from hpcsel_kernels.selection.state import NOBODY, State


@inlined
def _begin(plan: Record, state: State) -> None:
    progress = state.progress
    progress.bets, progress.front, progress.leader, progress.bank = 0, -1, NOBODY, plan.alpha
    progress.depth, progress.backed = 0, False
    for number in range(len(state.accounts)):
        account = state.accounts[number]
        account.wealth = account.principal = account.bonus = 0.0
        account.count = account.squares = account.cubes = account.least = 0.0
        account.round = 0
    for design in range(len(state.designs)):
        state.quotas[design].wanted, state.designs[design].slot = plan.first_stage, 0
        for column in range(len(state.criteria)):
            profile = state.profiles[design, column]
            profile.least, profile.greatest, profile.drift = math.inf, -math.inf, 0.0


@inlined
def room_for(plan: Record, state: State, total: int, wanting: int) -> tuple[int, float]:
    """The runs that fit in a round, and the share that each design keeps beyond its first."""
    room = min(state.first.shape[1], plan.budget - state.progress.spent)
    return room, min(1.0, max(0, room - wanting) / max(1, total - wanting))


@inlined
def batch_within(wanted: int, share: float, left: int) -> int:
    return min(left, 1 + int((wanted - 1) * share)) if wanted > 0 else 0


@kernel
def _queue(plan: Record, state: State) -> int:
    """Queue the wanted runs that fit the cap, the budget and the memory for a round."""
    total = wanting = 0
    for design in range(len(state.designs)):
        quota = state.quotas[design]
        quota.wanted = min(quota.wanted, plan.cap - state.designs[design].n)
        total, wanting = total + quota.wanted, wanting + (quota.wanted > 0)
    room, share = room_for(plan, state, total, wanting)
    queued = offset = 0
    for design in range(len(state.designs)):
        own, quota = state.designs[design], state.quotas[design]
        quota.batch = batch_within(quota.wanted, share, room - offset)
        if quota.batch:
            own.target, own.start = own.n + quota.batch, own.n - offset
            state.queue[queued], queued, offset = design, queued + 1, offset + quota.batch
    return queued


@inlined
def _is_fresh(plan: Record, state: State, bet: Record) -> bool:
    """Whether this round's runs can pay a bet. Common random numbers must be new to all."""
    first, second = bets.batches(state, bet)
    if plan.crn:
        return first == second > 0 and bets.runs_of(state, bet)[0] == state.progress.front
    return min(first, second) > 0


@kernel
def advance(plan: Record, state: State) -> int:
    """Queue the next round's runs. The plan's rule lists the bets, and counts the open claims."""
    progress = state.progress
    if progress.spent == 0:
        _begin(plan, state)
        return _queue(plan, state)
    payouts.add_up(state)
    for place in range(progress.bets):
        if state.bets[place].live:
            payouts.settle(plan, state, state.bets[place])
    invoke(plan.estimate, (plan, state))
    profiles.renew(plan, state)
    progress.round += 1
    for design in range(len(state.designs)):
        own, quota = state.designs[design], state.quotas[design]
        quota.wanted, quota.load, own.weight = 0, 0.0, 0.0
        progress.front = max(progress.front, own.n)
    unproved = invoke(plan.rule, (plan, state))
    if plan.crn:
        shares.share_common(plan, state)
    else:
        shares.share_independent(plan, state)
    queued = _queue(plan, state)
    for place in range(progress.bets):
        bet = state.bets[place]
        bet.live = _is_fresh(plan, state, bet)
        if bet.live:
            progress.depth = max(progress.depth, bets.runs_of(state, bet)[0])
            stakes.set_stake(plan, state, bet)
    progress.cut = queued == 0 and unproved > 0
    return queued

"""Each design's share of a round's runs, from the bets that are open."""

import math

import numpy as np

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.selection.betting.bets import runs_of, variance_of
from hpcsel_kernels.selection.state import THRESHOLD, State

GROWTH = 1 / 16  # of the open bets' runs, in a round
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples round fractions of a run evenly


@inlined
def urgency_of(plan: Record, z: float) -> float:
    """A bet's weight in the round. If a doubtful claim fails, the runs for others may be moot."""
    return math.exp(-plan.urgency * max(-3.0, min(4.0, z)))


@inlined
def lack_of(wealth: float) -> float:
    """The log wealth that a claim has yet to win."""
    return -math.log(min(1.0, wealth))


@inlined
def runs_for(lack: float, variance: float, gap: float) -> float:
    """About how many runs of each side a bet still needs, if its gap is as it looks."""
    return 2 * lack * (1 + variance / (gap * gap))


@inlined
def pace_of(urgency: float, urgencies: float, runs: float, n: float) -> float:
    """How many times the usual growth a bet is to have, where all the bets have so many runs."""
    return urgency / urgencies * runs / n * (1 + 1e-9)


@inlined
def hurries(plan: Record, progress: Record, need: float, most: float) -> bool:
    """Whether a bet is not to wait: it is cheap to win, or its opponent's runs are running out."""
    return (10 * need < progress.depth) | (8 * most > plan.cap)


@inlined
def pairs_at(pace: float, n: float, need: float) -> float:
    return min(min(n, max(1.0, GROWTH * n) * pace), max(1.0, 0.6 * need))


@inlined
def rounded(pairs: float, lot: float, round_: int) -> float:
    turn = lot + _GOLDEN * round_
    return np.floor(pairs + (turn - np.floor(turn)))


@inlined
def group_of(variance: float, other: float, load: float, room: float, n: float) -> float:
    """A design's runs for each of its opponent's n: more if it is noisier, or in more bets."""
    noise = min(16.0, variance / (other + 1e-300))
    return max(1.0, min(room / (8 * n), math.sqrt(load * noise)))


@inlined
def _runs_to_win(state: State, bet: Record) -> float:
    if bet.gap <= 0.0:
        return math.inf
    account = state.accounts[bet.account]
    return runs_for(lack_of(account.wealth + account.bonus), bet.variance, bet.gap)


@kernel
def _count_pairs(plan: Record, state: State) -> None:
    """Set how many pairs of runs each bet is to have, and each design's load of them."""
    total = weighted = 0.0
    for place in range(state.progress.bets):
        bet = state.bets[place]
        n, most = runs_of(state, bet)
        bet.pairs = urgency_of(plan, bet.z) if most < plan.cap else 0.0
        total, weighted = total + n * (most < plan.cap), weighted + bet.pairs
    for place in range(state.progress.bets):
        bet = state.bets[place]
        if bet.pairs:
            n, most = runs_of(state, bet)
            pace, need = pace_of(bet.pairs, weighted, total, n), _runs_to_win(state, bet)
            if hurries(plan, state.progress, need, most):
                pace = max(1.0, pace)
            pairs = pairs_at(pace, n, need)
            tie_break = state.designs[max(bet.lesser, bet.greater)].tie_break
            bet.pairs = rounded(pairs, tie_break, state.progress.round)
            for design in bet.lesser, bet.greater:
                if design != THRESHOLD:
                    state.designs[design].weight = max(state.designs[design].weight, pairs)
                    state.quotas[design].load += bet.pairs**2


@inlined
def _group(plan: Record, state: State, design: int, other: int, column: int) -> float:
    if other == THRESHOLD:
        return 1.0
    variances = variance_of(state, design, column), variance_of(state, other, column)
    load = state.quotas[design].load / state.quotas[other].load
    return group_of(*variances, load, plan.cap - state.designs[design].n, state.designs[other].n)


@kernel
def share_independent(plan: Record, state: State) -> None:
    """Set the runs that each design is wanted for."""
    _count_pairs(plan, state)
    for place in range(state.progress.bets):
        bet = state.bets[place]
        for design, other in (bet.lesser, bet.greater), (bet.greater, bet.lesser):
            if bet.pairs and design != THRESHOLD:
                runs = int(bet.pairs * _group(plan, state, design, other, bet.column) + 0.5)
                state.quotas[design].wanted = max(state.quotas[design].wanted, runs)
                state.designs[design].weight = max(state.designs[design].weight, runs)


@kernel
def share_common(plan: Record, state: State) -> None:
    """The same on common random numbers, where a bet needs runs whose index nobody has seen.

    So the open designs keep in step, and one that has rested must first catch up.
    """
    if state.progress.bets == 0:
        return
    front, least, behind = state.progress.front, math.inf, False
    for place in range(state.progress.bets):
        bet = state.bets[place]
        behind |= runs_of(state, bet)[0] < front
        least = min(least, _runs_to_win(state, bet))
    step = max(1.0, GROWTH / 2 * front, min(GROWTH * front, least))
    target = front if behind else front + int(step)
    for design in range(len(state.designs)):
        quota = state.quotas[design]
        quota.wanted = min(quota.wanted, target - state.designs[design].n)
    for place in range(state.progress.bets):
        bet = state.bets[place]
        for design in bet.lesser, bet.greater:
            if design != THRESHOLD:
                state.quotas[design].wanted = target - state.designs[design].n
                state.designs[design].weight = 1.0

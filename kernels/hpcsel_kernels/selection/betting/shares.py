"""Each design's share of a round's runs, from the bets that are open."""

import math

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.selection.betting.bets import runs_of, variance_of
from hpcsel_kernels.selection.state import THRESHOLD, State

GROWTH = 1 / 16  # of the open bets' runs, in a round
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples round fractions of a run evenly


@inlined
def _urgency(plan: Record, bet: Record) -> float:
    """A bet's weight in the round. If a doubtful claim fails, the runs for others may be moot."""
    return math.exp(-plan.urgency * max(-3.0, min(4.0, bet.z)))


@inlined
def _runs_to_win(state: State, bet: Record) -> float:
    """About how many runs of each side a bet still needs, if its gap is as it looks."""
    if bet.gap <= 0.0:
        return math.inf
    account = state.accounts[bet.account]
    lack = -math.log(min(1.0, account.wealth + account.bonus))
    return 2 * lack * (1 + bet.variance / bet.gap**2)


@kernel
def _count_pairs(plan: Record, state: State) -> None:
    """Set how many pairs of runs each bet is to have, and each design's load of them."""
    total = weighted = 0.0
    for place in range(state.progress.bets):
        bet = state.bets[place]
        n, most = runs_of(state, bet)
        bet.pairs = _urgency(plan, bet) if most < plan.cap else 0.0
        total, weighted = total + n * (most < plan.cap), weighted + bet.pairs
    for place in range(state.progress.bets):
        bet = state.bets[place]
        if bet.pairs:
            n, most = runs_of(state, bet)
            pace = bet.pairs / weighted * total / n * (1 + 1e-9)
            need = _runs_to_win(state, bet)
            # It does not wait if it is cheap to win, or if its opponent's runs are running out.
            if 10 * need < state.progress.depth or 8 * most > plan.cap:
                pace = max(1.0, pace)
            pairs = min(n, max(1.0, GROWTH * n) * pace, max(1.0, 0.6 * need))
            tie_break = state.designs[max(bet.lesser, bet.greater)].tie_break
            bet.pairs = math.floor(pairs + (tie_break + _GOLDEN * state.progress.round) % 1.0)
            for design in bet.lesser, bet.greater:
                if design != THRESHOLD:
                    state.designs[design].weight = max(state.designs[design].weight, pairs)
                    state.quotas[design].load += bet.pairs**2


@inlined
def _group(plan: Record, state: State, design: int, other: int, column: int) -> float:
    """A design's runs for each of its opponent's: more if it is noisier, or in more bets."""
    if other == THRESHOLD:
        return 1.0
    noise = variance_of(state, design, column) / (variance_of(state, other, column) + 1e-300)
    load = state.quotas[design].load / state.quotas[other].load
    room = (plan.cap - state.designs[design].n) / (8 * state.designs[other].n)
    return max(1.0, min(room, math.sqrt(load * min(16.0, noise))))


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

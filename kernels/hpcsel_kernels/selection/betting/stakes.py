"""What to stake on a claim."""

import math

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.selection.betting.bets import (
    CLIP,
    batches,
    is_paired,
    kind_of,
    paired_skewness,
    runs_of,
    variance_of,
    worst_of,
)
from hpcsel_kernels.selection.betting.profiles import GUARDED, RANGED, tail
from hpcsel_kernels.selection.state import THRESHOLD, State


@inlined
def _adverse(plan: Record, state: State, bet: Record, groups: tuple[float, float]) -> float:
    """How far below its mean a difference of undeclared outputs is taken to go."""
    account = state.accounts[bet.account]
    if is_paired(plan, bet) and account.squares > 0.0 and account.count >= 3:
        return tail(max(-account.least, math.sqrt(bet.variance)), paired_skewness(account))
    rise = fall = 0.0
    if bet.lesser != THRESHOLD:
        rise = state.profiles[bet.lesser, bet.column].high
        rise = (rise - state.estimates[bet.lesser, bet.column].mean) / groups[0]
    if bet.greater != THRESHOLD:
        fall = state.profiles[bet.greater, bet.column].low
        fall = (state.estimates[bet.greater, bet.column].mean - fall) / groups[1]
    return max(rise, fall)


@inlined
def _lean(
    plan: Record, state: State, bet: Record, groups: tuple[float, float], variance: float
) -> float:
    """A difference's third moment towards a loss, over its variance.

    Where losses are rare and large, a stake that ignored it would lose even on a true claim.
    """
    if is_paired(plan, bet):
        return max(0.0, paired_skewness(state.accounts[bet.account])) * math.sqrt(variance)
    third = 0.0
    for design, side in (bet.lesser, 1 / groups[0] ** 2), (bet.greater, -1 / groups[1] ** 2):
        if design != THRESHOLD and variance > 0.0:
            own = variance_of(state, design, bet.column)
            skewness = state.profiles[design, bet.column].skewness
            third += side * skewness * math.sqrt(own) * (own / variance)
    return max(0.0, third)


@inlined
def kelly(gap: float, z: float, n: float, variance: float, lean: float) -> float:
    """Kelly's stake, for a gap that n pairs of runs have shown.

    A gap that few runs show is mostly luck. Many understate it, given that the claim is true.
    """
    gap = gap * (z * z + 3) / (z * z + 2 + 200 / n)
    return 1 / (variance / gap + gap + lean)


@kernel
def set_stake(plan: Record, state: State, bet: Record) -> None:
    """Fix a bet's stake, once the round's runs are counted out and before any is seen."""
    first, second = batches(state, bet)
    bet.stake, pairs = 0.0, min(first, second)
    if pairs == 0 or bet.gap <= 0.0:
        return
    groups, kind, variance = (first / pairs, second / pairs), kind_of(state, bet), bet.variance
    if not is_paired(plan, bet):
        variance = variance_of(state, bet.lesser, bet.column) / groups[0]
        variance += variance_of(state, bet.greater, bet.column) / groups[1]
    lean = _lean(plan, state, bet, groups, variance)
    stake = kelly(bet.gap, bet.z, runs_of(state, bet)[0], variance, lean)
    bet.clipped = kind > RANGED
    worst = 0.0
    if kind <= RANGED:
        worst = worst_of(state, bet)
    elif kind == GUARDED:
        worst = _adverse(plan, state, bet, groups) - bet.gap
    bet.stake = CLIP / worst if stake * worst > CLIP else stake

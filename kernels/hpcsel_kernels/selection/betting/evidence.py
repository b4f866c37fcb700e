"""Whether a claim is proved: by its wealth, and by the guards for undeclared outputs."""

import math

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.moments import BOUNDED, UNKNOWN
from hpcsel_kernels.selection import claims
from hpcsel_kernels.selection.betting.bets import (
    is_paired,
    kind_of,
    paired_skewness,
    runs_of,
    variance_of,
    worst_of,
)
from hpcsel_kernels.selection.betting.profiles import EXACT, GUARDED, runs_for
from hpcsel_kernels.selection.state import THRESHOLD, State

# What is known of a claim. TIED is between values that cannot differ the wrong way, but may be
# equal. A claim that is WAITING has won its wealth, and one of its designs lacks its least runs.
PROVED, TIED, WAITING, UNPROVED = range(4)

# On common random numbers, an undeclared difference that has not varied needs so many runs.
LEAST_CONSTANT = 60
CLEAR = 10.0  # standard errors, which no plausible tail would make up
_PRIOR = 0.3  # how many differences the designs' own variances count as


@inlined
def shift_of(state: State, first: int, second: int, column: int) -> float:
    """The tolerance of a claim between two sides. Exact values need none."""
    for design in first, second:
        if design != THRESHOLD and state.profiles[design, column].kind != EXACT:
            return claims.slack(state, column)
    return 0.0


@kernel
def clearest(state: State, lesser: int, greater: int, first: int) -> tuple[float, int]:
    """The highest score of a strict claim, among the columns from `first` on, and its column."""
    best, where = -math.inf, first
    for column in range(first, len(state.criteria)):
        z = claims.score(state, lesser, greater, column, shift_of(state, lesser, greater, column))
        if z > best:
            best, where = z, column
    return best, where


@inlined
def looks_feasible(plan: Record, state: State, design: int) -> bool:
    """Whether a design's sample means meet the constraints."""
    for column in range(plan.objectives, len(state.criteria)):
        if state.estimates[design, column].mean > 0.0:
            return False
    return True


@inlined
def ask_for_runs(state: State, design: int, runs: int) -> bool:
    """Have a design's runs doubled, up to so many. Returns whether it lacks any."""
    n, quota = state.designs[design].n, state.quotas[design]
    quota.wanted = max(quota.wanted, min(n, runs - n))
    return n < runs


@inlined
def is_narrow(z: float, n: float, depth: int) -> bool:
    """Whether a proof on n pairs is thin beside the `depth` to which other bets have gone."""
    return depth > 16 * n and z * z < 2 * math.log(depth / n)


@inlined
def _look_again(plan: Record, state: State, bet: Record) -> None:
    """Add runs to a narrow proof while others drag on, lest a wrong one leave a tie to the cap."""
    n = runs_of(state, bet)[0]
    if not plan.crn and is_narrow(bet.z, n, state.progress.depth):
        for design in bet.lesser, bet.greater:
            if design != THRESHOLD:
                ask_for_runs(state, design, 2 * n)


@inlined
def _has_its_pairs(plan: Record, state: State, bet: Record) -> bool:
    """Whether an undeclared output has had enough runs on common random numbers to be trusted."""
    if not is_paired(plan, bet) or kind_of(state, bet) != GUARDED:
        return True
    account = state.accounts[bet.account]
    lesser = state.profiles[bet.lesser, bet.column]
    greater = state.profiles[bet.greater, bet.column]
    least, skewness = LEAST_CONSTANT, max(lesser.skewness, -greater.skewness)
    if account.squares > 1e-20 * variance_of(state, bet.lesser, bet.column) * account.count:
        least, skewness = plan.least_runs - plan.n0, max(skewness, paired_skewness(account))
    return account.count >= max(least, runs_for(skewness))


@inlined
def _measure(plan: Record, state: State, bet: Record) -> None:
    """Set a bet's gap, the variance of one difference, and the gap in standard errors."""
    lesser, greater, column = bet.lesser, bet.greater, bet.column
    bet.gap = claims.mean_of(state, greater, column) - claims.mean_of(state, lesser, column)
    bet.gap += bet.shift
    bet.variance = variance_of(state, lesser, column) + variance_of(state, greater, column)
    error = claims.error(state, lesser, column) + claims.error(state, greater, column)
    if is_paired(plan, bet):
        account = state.accounts[bet.account]
        bet.variance = (_PRIOR * bet.variance + account.squares) / (_PRIOR + account.count)
        error = bet.variance / runs_of(state, bet)[0]
    bet.z = bet.gap / math.sqrt(error) if error else math.copysign(claims.SURE, bet.gap)


@inlined
def _is_won(plan: Record, state: State, bet: Record, wealth: float) -> bool:
    """Whether a claim has its wealth. If the means have since turned against it, it loses that."""
    if wealth < 1.0:
        return False
    # An undeclared output's rare value may show only afterwards, so it must stay clearly ahead.
    unknown = state.outputs[state.criteria[bet.column].output].kind == UNKNOWN
    if bet.z > 0.0 and not (unknown and bet.z**2 < -math.log(plan.alpha)):
        return _has_its_pairs(plan, state, bet)
    account, most = state.accounts[bet.account], plan.alpha * math.exp(max(0.0, bet.z) ** 2)
    account.wealth, account.principal = min(account.wealth, most), min(account.principal, most)
    account.bonus = 0.0
    return False


@kernel
def assess(
    plan: Record,
    state: State,
    bet: Record,
    claim: tuple[int, int, int],
    shift: float,
    number: int,
    wealth: float,
) -> int:
    """Write out a bet that lesser <= greater + shift, and return what `wealth` makes of it.

    `claim` is (lesser, greater, column), and `number` is its account's. Exact values get no shift.
    """
    bet.lesser, bet.greater, bet.column = claim
    kind, status, worst = kind_of(state, bet), UNPROVED, math.inf
    bet.shift, bet.account, bet.lasting = 0.0 if kind == EXACT else shift, number, False
    _measure(plan, state, bet)
    if kind == EXACT or state.outputs[state.criteria[bet.column].output].kind == BOUNDED:
        worst = worst_of(state, bet)
    if worst < 0.0:
        status = PROVED
    elif kind != EXACT and _is_won(plan, state, bet, wealth):
        status = PROVED
        _look_again(plan, state, bet)
    elif worst == 0.0:
        status = TIED
    for design, side in (bet.lesser, 1.0), (bet.greater, -1.0):
        if status != UNPROVED and design != THRESHOLD:
            profile = state.profiles[design, bet.column]
            # A short sample that misleads shows little skew, so the other designs' counts too.
            usual = side * profile.usual_skewness if bet.z < CLEAR else 0.0
            guard = runs_for(max(usual, side * profile.skewness)) if profile.kind == GUARDED else 0
            if ask_for_runs(state, design, max(profile.least_runs, guard)):
                status = WAITING
    return status

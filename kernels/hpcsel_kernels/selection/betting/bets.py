"""One bet on one claim: whether it is needed, what is staked, and what the runs pay."""

import math

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.moments import BOUNDED, UNKNOWN
from hpcsel_kernels.selection import claims
from hpcsel_kernels.selection.betting.profiles import (
    EXACT,
    GUARDED,
    RANGED,
    runs_for,
    tail,
)
from hpcsel_kernels.selection.state import THRESHOLD, State

# What is known of a claim. TIED is between values that cannot differ the wrong way, but may be
# equal. A claim that is WAITING has won its wealth, and one of its designs lacks its least runs.
PROVED, TIED, WAITING, UNPROVED = range(4)

CLIP = 0.9  # the most of its wealth that a bet wins or loses on one run
RICH = 1e6  # wealth stops here, so that it cannot overflow
# On common random numbers, an undeclared difference that has not varied needs so many runs.
LEAST_CONSTANT = 60
CLEAR = 10.0  # standard errors, which no plausible tail would make up
_PRIOR = 0.3  # how many differences the designs' own variances count as


@inlined
def is_paired(plan: Record, bet: Record) -> bool:
    """Whether a bet is between two designs on common random numbers."""
    return plan.crn and min(bet.lesser, bet.greater) != THRESHOLD


@inlined
def variance_of(state: State, design: int, column: int) -> float:
    """The variance of one run."""
    return 0.0 if design == THRESHOLD else state.estimates[design, column].variance


@inlined
def runs_of(state: State, bet: Record) -> tuple[int, int]:
    """The runs of the bet's two sides, the fewer first. A threshold has its design's."""
    first = state.designs[bet.greater if bet.lesser == THRESHOLD else bet.lesser].n
    second = state.designs[bet.lesser if bet.greater == THRESHOLD else bet.greater].n
    return min(first, second), max(first, second)


@inlined
def _kind(state: State, bet: Record) -> int:
    """The kind of the side of which less is known."""
    kind = EXACT
    for design in bet.lesser, bet.greater:
        if design != THRESHOLD:
            kind = max(kind, state.profiles[design, bet.column].kind)
    return kind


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
def _worst(state: State, bet: Record) -> float:
    """The most by which a run can contradict a claim between sides that have ranges."""
    high = 0.0 if bet.lesser == THRESHOLD else state.profiles[bet.lesser, bet.column].high
    low = 0.0 if bet.greater == THRESHOLD else state.profiles[bet.greater, bet.column].low
    return high - low - bet.shift


@inlined
def ask_for_runs(state: State, design: int, runs: int) -> bool:
    """Have a design's runs doubled, up to so many. Returns whether it lacks any."""
    n, contender = state.designs[design].n, state.contenders[design]
    contender.wanted = max(contender.wanted, min(n, runs - n))
    return n < runs


@inlined
def _look_again(plan: Record, state: State, bet: Record) -> None:
    """Add runs to a narrow proof while others drag on, lest a wrong one leave a tie to the cap."""
    n, depth = runs_of(state, bet)[0], state.progress.depth
    if depth > 16 * n and not plan.crn and bet.z**2 < 2 * math.log(depth / n):
        for design in bet.lesser, bet.greater:
            if design != THRESHOLD:
                ask_for_runs(state, design, 2 * n)


@inlined
def _paired_skewness(account: Record) -> float:
    """The skewness of a claim's differences, towards the side on which it loses."""
    if account.squares == 0.0:
        return 0.0
    return -account.cubes / account.squares * math.sqrt(account.count / account.squares)


@inlined
def _has_its_pairs(plan: Record, state: State, bet: Record) -> bool:
    """Whether an undeclared output has had enough runs on common random numbers to be trusted."""
    if not is_paired(plan, bet) or _kind(state, bet) != GUARDED:
        return True
    account = state.accounts[bet.account]
    lesser, greater = (
        state.profiles[bet.lesser, bet.column],
        state.profiles[bet.greater, bet.column],
    )
    least, skewness = LEAST_CONSTANT, max(lesser.skewness, -greater.skewness)
    if account.squares > 1e-20 * variance_of(state, bet.lesser, bet.column) * account.count:
        least, skewness = plan.least_runs - plan.n0, max(skewness, _paired_skewness(account))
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
    kind, status, worst = _kind(state, bet), UNPROVED, math.inf
    bet.shift, bet.account, bet.lasting = 0.0 if kind == EXACT else shift, number, False
    _measure(plan, state, bet)
    if kind == EXACT or state.outputs[state.criteria[bet.column].output].kind == BOUNDED:
        worst = _worst(state, bet)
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


@inlined
def _adverse(plan: Record, state: State, bet: Record, groups: tuple[float, float]) -> float:
    """How far below its mean a difference of undeclared outputs is taken to go."""
    account = state.accounts[bet.account]
    if is_paired(plan, bet) and account.squares > 0.0 and account.count >= 3:
        return tail(max(-account.least, math.sqrt(bet.variance)), _paired_skewness(account))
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
        return max(0.0, _paired_skewness(state.accounts[bet.account])) * math.sqrt(variance)
    third = 0.0
    for design, side in (bet.lesser, 1 / groups[0] ** 2), (bet.greater, -1 / groups[1] ** 2):
        if design != THRESHOLD and variance > 0.0:
            own = variance_of(state, design, bet.column)
            skewness = state.profiles[design, bet.column].skewness
            third += side * skewness * math.sqrt(own) * (own / variance)
    return max(0.0, third)


@inlined
def batches(state: State, bet: Record) -> tuple[int, int]:
    """This round's runs of the lesser and the greater side. A threshold has its design's."""
    first = state.contenders[bet.greater if bet.lesser == THRESHOLD else bet.lesser].batch
    second = state.contenders[bet.lesser if bet.greater == THRESHOLD else bet.greater].batch
    return first, second


@kernel
def set_stake(plan: Record, state: State, bet: Record) -> None:
    """Fix a bet's stake, once the round's runs are counted out and before any is seen."""
    first, second = batches(state, bet)
    bet.stake, pairs = 0.0, min(first, second)
    if pairs == 0 or bet.gap <= 0.0:
        return
    groups, kind, variance = (first / pairs, second / pairs), _kind(state, bet), bet.variance
    if not is_paired(plan, bet):
        variance = variance_of(state, bet.lesser, bet.column) / groups[0]
        variance += variance_of(state, bet.greater, bet.column) / groups[1]
    # Kelly's stake. A gap that few runs show is mostly luck; one that many show is understated,
    # given that the claim is true.
    gap = bet.gap * (bet.z**2 + 3) / (bet.z**2 + 2 + 200 / runs_of(state, bet)[0])
    stake = 1 / (variance / gap + gap + _lean(plan, state, bet, groups, variance))
    bet.clipped = kind > RANGED
    worst = 0.0
    if kind <= RANGED:
        worst = _worst(state, bet)
    elif kind == GUARDED:
        worst = _adverse(plan, state, bet, groups) - bet.gap
    bet.stake = CLIP / worst if stake * worst > CLIP else stake


@kernel
def add_up(state: State) -> None:
    """Note the extremes of the round's runs, and put their running sums in their place."""
    for design in state.queue[: state.progress.queued]:
        own = state.designs[design]
        stop = own.n - own.start
        start = stop - state.contenders[design].batch
        for column in range(len(state.criteria)):
            criterion, profile = state.criteria[column], state.profiles[design, column]
            least, greatest = profile.least, profile.greatest
            for run in range(start, stop):
                value = state.first[criterion.output, run, 0] - criterion.threshold
                least = min(least, criterion.sign * value)
                greatest = max(greatest, criterion.sign * value)
            profile.least, profile.greatest = least, greatest
        for output in range(len(state.outputs)):
            total, origin = 0.0, state.moments[design, output].origin
            for run in range(start, stop):
                total += state.first[output, run, 0] - origin
                state.first[output, run, 0] = total


@inlined
def _side(state: State, design: int, criterion: Record) -> tuple[float, Array]:
    """The origin of a design's runs, and their running sums in this round."""
    if design == THRESHOLD:
        return criterion.threshold, state.first[criterion.output, :0, 0]
    stop = state.designs[design].n - state.designs[design].start
    sums = state.first[criterion.output, stop - state.contenders[design].batch : stop, 0]
    return state.moments[design, criterion.output].origin, sums


@kernel
def settle(plan: Record, state: State, bet: Record) -> None:
    """Pay out a bet, run by run of the side with fewer. The other's runs go in even groups."""
    criterion, account = state.criteria[bet.column], state.accounts[bet.account]
    origin, few = _side(state, bet.greater, criterion)
    other, many = _side(state, bet.lesser, criterion)
    base, sign = criterion.sign * (origin - other) + bet.shift, criterion.sign
    if len(few) == 0 or 0 < len(many) < len(few):
        few, many, sign = many, few, -sign
    size, spare = divmod(len(many), len(few))
    paired, most = is_paired(plan, bet), CLIP if bet.clipped else math.inf
    wealth = min(account.wealth, account.principal) if bet.lasting else account.wealth
    wealth += account.bonus
    enough = (1 + 1e-9) / wealth if wealth < 1.0 else RICH
    product, taken, before, others_before = 1.0, 0, 0.0, 0.0
    for run in range(len(few)):
        difference, before = few[run] - before, few[run]
        if size:
            group = size + (run < spare)
            taken += group
            difference -= (many[taken - 1] - others_before) / group
            others_before = many[taken - 1]
        difference = base + sign * difference
        if product < enough:
            product *= 1.0 + max(-CLIP, min(most, bet.stake * difference))
        if paired:
            deviation = difference - bet.gap
            account.squares += deviation**2
            account.cubes += deviation**3
            account.least = min(account.least, deviation)
    account.count += len(few) * paired
    account.wealth = min(RICH, account.wealth * product)
    account.bonus = min(RICH, account.bonus * product)
    if bet.lasting:
        account.principal = min(RICH, account.principal * product)

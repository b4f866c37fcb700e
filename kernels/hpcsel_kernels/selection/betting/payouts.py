"""What a round's runs pay the bets."""

import math

import numpy as np

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.selection.betting.bets import CLIP, is_paired
from hpcsel_kernels.selection.state import THRESHOLD, State

RICH = 1e6  # wealth stops here, so that it cannot overflow
ENOUGH = 1 + 1e-9  # a bet stops for the round once it has won so much


@kernel
def add_up(state: State) -> None:
    """Note the extremes of the round's runs, and put their running sums in their place."""
    for design in state.queue[: state.progress.queued]:
        own = state.designs[design]
        stop = own.n - own.start
        start = stop - state.quotas[design].batch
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
    sums = state.first[criterion.output, stop - state.quotas[design].batch : stop, 0]
    return state.moments[design, criterion.output].origin, sums


@inlined
def difference(few: Array, many: Array, run: int, size: int, spare: int) -> float:
    """A run of one side, less the mean of its group of the other's, from their running sums."""
    own = few[np.uint64(run)] - (few[np.uint64(run - 1)] if run else 0.0)
    if size == 0:
        return own
    taken, group = run * size + min(run, spare), size + (run < spare)
    before = many[np.uint64(taken - 1)] if run else 0.0
    return own - (many[np.uint64(taken + group - 1)] - before) / group


@inlined
def factor(stake: float, gain: float, most: float) -> float:
    """By how much one difference multiplies the wealth."""
    return 1.0 + max(-CLIP, min(most, stake * gain))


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
    enough, product = ENOUGH / wealth if wealth < 1.0 else RICH, 1.0
    for run in range(len(few)):
        gain = base + sign * difference(few, many, run, size, spare)
        if product < enough:
            product *= factor(bet.stake, gain, most)
        if paired:
            deviation = gain - bet.gap
            account.squares += deviation**2
            account.cubes += deviation**3
            account.least = min(account.least, deviation)
    account.count += len(few) * paired
    account.wealth = min(RICH, account.wealth * product)
    account.bonus = min(RICH, account.bonus * product)
    if bet.lasting:
        account.principal = min(RICH, account.principal * product)

"""What the runs so far, and what is declared, say of the values that each design can give."""

import math

from hpcsel_kernels import moments
from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.moments import BOUNDED, PATIENCE, UNKNOWN
from hpcsel_kernels.selection.state import State

# A profile's kind, from the best known. GUARDED is undeclared, and neither constant nor 0/1.
EXACT, RANGED, NORMAL, GUARDED = range(4)


@inlined
def tail(deviation: float, skewness: float) -> float:
    """How far a tail is taken to go: one to three times the largest deviation seen in it."""
    return deviation * (1.0 + max(0.0, min(2.0, skewness)))


@inlined
def runs_for(skewness: float) -> int:
    """The runs that a long tail needs before it is trusted: twice Cochran's rule, up to 1,000."""
    return int(min(1000.0, 50 * max(0.0, skewness) ** 2))


@inlined
def _set_kind(plan: Record, state: State, design: int, column: int) -> None:
    """Set a profile's kind and least runs, and the ends of its values."""
    criterion, profile = state.criteria[column], state.profiles[design, column]
    output, own = state.outputs[criterion.output], state.moments[design, criterion.output]
    n, mean = state.designs[design].n, state.estimates[design, column].mean
    unknown = output.kind == UNKNOWN
    binary = unknown and own.others == 0
    profile.kind, profile.least_runs = NORMAL, plan.n0
    profile.low, profile.high, profile.skewness = mean, mean, 0.0
    if own.m2 > 0.0 and (unknown or output.kind == BOUNDED):
        profile.skewness = criterion.sign * own.m3 / own.m2 * math.sqrt(n / own.m2)
    if unknown:
        profile.least_runs = max(plan.n0, PATIENCE if binary else plan.least_runs)
    binary &= column < plan.objectives or moments.within_unit(criterion)
    if binary or output.kind == BOUNDED:
        low, high = moments.range_of(output)
        low, high = low - criterion.threshold, high - criterion.threshold
        profile.kind = RANGED
        profile.low, profile.high = (low, high) if criterion.sign > 0.0 else (-high, -low)
    elif moments.is_exact(output, own):
        profile.kind, profile.least_runs = EXACT, 2
    elif own.m2 == 0.0:
        profile.kind, profile.least_runs = EXACT, max(plan.n0, PATIENCE)
    elif unknown:
        profile.kind = GUARDED
        profile.low -= tail(mean - profile.least, -profile.skewness)
        profile.high += tail(profile.greatest - mean, profile.skewness)


@inlined
def _follow_common_noise(state: State, column: int) -> None:
    """Move the means of resting designs as those of the running ones have moved.

    On common random numbers that keeps the gaps that the shared runs showed.
    """
    moved, count = 0.0, 0
    for design in range(len(state.designs)):
        profile, mean = state.profiles[design, column], state.estimates[design, column].mean
        batch = state.quotas[design].batch
        if batch and profile.kind != EXACT:
            if state.designs[design].n - batch == state.progress.front:
                moved, count = moved + mean - profile.mean, count + 1
            profile.mean, profile.drift = mean, 0.0
    for design in range(len(state.designs)):
        profile = state.profiles[design, column]
        if state.quotas[design].batch == 0 and profile.kind != EXACT:
            profile.drift += moved / max(1, count)
            state.estimates[design, column].mean += profile.drift


@kernel
def renew(plan: Record, state: State) -> None:
    """Bring the profiles up to date, after `estimate`."""
    for column in range(len(state.criteria)):
        output, total, guarded = state.criteria[column].output, 0.0, 0
        for design in range(len(state.designs)):
            profile = state.profiles[design, column]
            if state.quotas[design].batch:
                _set_kind(plan, state, design, column)
            if profile.kind == EXACT:
                state.estimates[design, column].variance = 0.0
            elif profile.kind == RANGED and state.moments[design, output].m2 == 0.0:
                # As if one run had been at the other end. The other designs may be far noisier.
                width, n = profile.high - profile.low, state.designs[design].n
                state.estimates[design, column].variance = width**2 / (n + 3)
            elif profile.kind == GUARDED:
                total, guarded = total + profile.skewness, guarded + 1
        for design in range(len(state.designs) if guarded else 0):
            state.profiles[design, column].usual_skewness = total / guarded
        if plan.crn:
            _follow_common_noise(state, column)

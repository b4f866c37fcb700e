"""Claims: an answer is right when each of them holds. Goals list them, and rules weigh them."""

import math

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.selection import order, tails
from hpcsel_kernels.selection.state import THRESHOLD, State

# Between two tiers that are both larger, a claim needs one of so many designs nearest the border.
NEAR = 16
SURE = 1e100  # the score of a gap between exact values


@inlined
def slack(state: State, column: int) -> float:
    """A criterion's tolerance, shaved so that a gap equal to it is outside however it rounds."""
    return 0.0 if state.progress.strict else state.criteria[column].tolerance * (1 - 1e-9)


@inlined
def error(state: State, design: int, column: int) -> float:
    """The variance of a sample mean."""
    if design == THRESHOLD:
        return 0.0
    return state.estimates[design, column].variance / max(1, state.designs[design].n)


@inlined
def mean_of(state: State, design: int, column: int) -> float:
    return 0.0 if design == THRESHOLD else state.estimates[design, column].mean


@inlined
def score(state: State, lesser: int, greater: int, column: int, tolerance: float) -> float:
    """The gap between two means, plus the tolerance, in standard errors. A tie is no lead."""
    gap = mean_of(state, greater, column) - mean_of(state, lesser, column) + tolerance
    variance = error(state, lesser, column) + error(state, greater, column)
    if variance == 0.0:
        return SURE if gap > 0.0 else -SURE
    return max(-SURE, min(SURE, gap / math.sqrt(variance)))


@inlined
def lead(state: State, design: int, rival: int, first: int, tolerated: float) -> tuple[float, int]:
    """A design's highest `score` against a rival, among the columns from `first` on, and where.

    `tolerated` multiplies each column's tolerance.
    """
    best, where = -math.inf, first
    for column in range(first, len(state.criteria)):
        z = score(state, design, rival, column, tolerated * state.criteria[column].tolerance)
        if z > best:
            best, where = z, column
    return best, where


@inlined
def write(state: State, place: int, lesser: int, greater: int, column: int) -> Record:
    """Store a claim at `place`, with its gap and variance, and return it."""
    claim = state.claims[place]
    claim.lesser, claim.greater, claim.column = lesser, greater, column
    claim.gap = mean_of(state, greater, column) - mean_of(state, lesser, column)
    claim.variance = error(state, lesser, column) + error(state, greater, column)
    return claim


@inlined
def add(state: State, lesser: int, greater: int, column: int) -> None:
    """List a claim, unless it is between exact values."""
    progress = state.progress
    progress.claims += write(state, progress.claims, lesser, greater, column).variance > 0.0


@inlined
def add_unproved(state: State, lesser: int, greater: int, column: int) -> None:
    """List a claim as unproved. Those that find no room wait for a later round."""
    for design in lesser, greater:
        if design != THRESHOLD:
            state.designs[design].undecided = True
    if state.progress.claims < len(state.claims):
        claim = state.claims[state.progress.claims]
        claim.lesser, claim.greater, claim.column = lesser, greater, column
        state.progress.claims += 1


@inlined
def clear_unproved(state: State) -> None:
    """Empty the list of claims, and mark every design as decided."""
    state.progress.claims = 0
    for design in range(len(state.designs)):
        state.designs[design].undecided = False


@inlined
def z_of(claim: Record) -> float:
    """The size of a claim's gap, in standard errors."""
    return min(SURE, abs(claim.gap) / math.sqrt(claim.variance))


@inlined
def welch_term(error: float, variance: float, degrees: float) -> float:
    """What one side adds to the reciprocal of a claim's degrees of freedom."""
    share = error / variance
    return share * share / degrees


@inlined
def freedom(state: State, claim: Record) -> float:
    """Welch's degrees of freedom for a claim."""
    total = 0.0
    for design in claim.lesser, claim.greater:
        if design != THRESHOLD:
            degrees = max(1, state.designs[design].n - 1)
            total += welch_term(error(state, design, claim.column), claim.variance, degrees)
    return 1 / total


@inlined
def log_p(state: State, claim: Record) -> float:
    """The log p-value of a claim's one-sided Welch test."""
    tail = tails.log_tail(z_of(claim), freedom(state, claim))
    return tail if claim.gap >= 0.0 else math.log1p(-math.exp(tail))


@inlined
def border(state: State, upper: Array, lower: Array) -> tuple[int, int]:
    """The worst design of one tier and the best of the next."""
    last, first = upper[0].design, lower[0].design
    for place in range(len(upper)):
        if mean_of(state, upper[place].design, 0) > mean_of(state, last, 0):
            last = upper[place].design
    for place in range(len(lower)):
        if mean_of(state, lower[place].design, 0) < mean_of(state, first, 0):
            first = lower[place].design
    return last, first


@kernel
def add_between(state: State, upper: Array, lower: Array) -> None:
    """List the claims that each design of one tier beats each of the next."""
    if min(len(upper), len(lower)) > NEAR:
        last, first = border(state, upper, lower)
        middle = (mean_of(state, last, 0) + mean_of(state, first, 0)) / 2
        for tier in upper, lower:
            for place in range(len(tier)):
                distance = mean_of(state, tier[place].design, 0) - middle
                variance = error(state, tier[place].design, 0)
                tier[place].key = distance * distance / variance if variance else math.inf
            order.select(tier, NEAR)
    for above in range(len(upper)):
        for below in range(len(lower) if above < NEAR else min(NEAR, len(lower))):
            add(state, upper[above].design, lower[below].design, 0)

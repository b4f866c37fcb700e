"""The two sides of a bet, each of which is a design or a threshold."""

import math

from hpcsel_kernels.jit import Record, inlined
from hpcsel_kernels.selection.betting.profiles import EXACT
from hpcsel_kernels.selection.state import THRESHOLD, State

CLIP = 0.9  # the most of its wealth that a bet wins or loses on one run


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
def batches(state: State, bet: Record) -> tuple[int, int]:
    """This round's runs of the lesser and the greater side. A threshold has its design's."""
    first = state.quotas[bet.greater if bet.lesser == THRESHOLD else bet.lesser].batch
    second = state.quotas[bet.lesser if bet.greater == THRESHOLD else bet.greater].batch
    return first, second


@inlined
def kind_of(state: State, bet: Record) -> int:
    """The kind of the side of which less is known."""
    kind = EXACT
    for design in bet.lesser, bet.greater:
        if design != THRESHOLD:
            kind = max(kind, state.profiles[design, bet.column].kind)
    return kind


@inlined
def worst_of(state: State, bet: Record) -> float:
    """The most by which a run can contradict a claim between sides that have ranges."""
    high = 0.0 if bet.lesser == THRESHOLD else state.profiles[bet.lesser, bet.column].high
    low = 0.0 if bet.greater == THRESHOLD else state.profiles[bet.greater, bet.column].low
    return high - low - bet.shift


@inlined
def paired_skewness(account: Record) -> float:
    """The skewness of a claim's differences, towards the side on which it loses."""
    if account.squares == 0.0:
        return 0.0
    return -account.cubes / account.squares * math.sqrt(account.count / account.squares)

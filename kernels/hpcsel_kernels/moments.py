"""The running statistics of a simulator's output, and what they allow one to conclude."""

import math

import numpy as np

from hpcsel_kernels import certified
from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.records import FEASIBLE, INFEASIBLE, OPEN

# What the user declared. GENERATED is for the kernels' own normal variates.
GENERATED, UNKNOWN, NORMAL, BOUNDED, DETERMINISTIC = range(-1, 4)
OUTPUT = np.dtype([("kind", "i8"), ("low", "f8"), ("high", "f8")])

# An undeclared output counts as constant, or as 0/1, once it has looked so for this many runs.
# They would all miss an event of probability 0.01 in one case of twenty.
PATIENCE = 300
# An undeclared output is not decided before n >= SKEW_GUARD * skewness**2.
SKEW_GUARD = 100.0

MOMENTS = np.dtype(
    [
        ("origin", "f8"),  # the first value; measuring from it keeps the digits of large ones
        ("mean", "f8"),
        ("m2", "f8"),  # sums of the deviations' powers
        ("m3", "f8"),
        ("first_variance", "f8"),
        ("others", "i8"),  # how many values were neither 0 nor 1
    ]
)


@inlined
def welford(mean: float, n: int, value: float) -> tuple[float, float]:
    """What the n-th value adds to the mean, and to the sum of the squared deviations."""
    share = (value - mean) / n
    return share, (value - mean) * share * (n - 1)


@inlined
def update(moments: Record, n: int, value: float, n0: int) -> None:
    """Add the n-th value (Welford's and Terriberry's recurrences)."""
    if n == 1:
        moments.origin = value
    share, rise = welford(moments.mean, n, value - moments.origin)
    moments.mean += share
    moments.m3 += rise * share * (n - 2) - 3 * share * moments.m2
    moments.m2 += rise
    moments.others += value != 0.0 and value != 1.0
    if n == n0:
        moments.first_variance = moments.m2 / (n - 1)


@kernel
def add_runs(moments: Array, counts: Array, designs: Array, runs: Array) -> None:
    """Add each row of `runs` to its design's moments, which are by design and output."""
    for run in range(len(runs)):
        design = designs[run]
        counts[design] += 1
        for output in range(runs.shape[1]):
            update(moments[design, output], counts[design], runs[run, output], 0)


@inlined
def merge(moments: Record, n: int, count: int, mean: float, m2: float, m3: float) -> None:
    """Add `count` values to n > 0, given their own statistics about the same origin (Chan)."""
    delta, share = mean - moments.mean, count / (n + count)
    rise = delta * delta * share * n
    moments.mean += delta * share
    moments.m3 += m3 + delta * (rise * (1 - 2 * share) + 3 * (m2 - share * (m2 + moments.m2)))
    moments.m2 += m2 + rise


@inlined
def too_skewed(moments: Record) -> bool:
    """Whether the sample is still too small for its skewness, by SKEW_GUARD."""
    return SKEW_GUARD * (moments.m3 / moments.m2) ** 2 > moments.m2


@inlined
def is_exact(output: Record, moments: Record) -> bool:
    """Whether the output is known to have no noise."""
    return output.kind == DETERMINISTIC or (output.kind == GENERATED and moments.m2 == 0.0)


@inlined
def unseen_variance(span: float, n: float) -> float:
    """The variance of an output with this range whose n runs were alike, by Laplace's rule."""
    return span * span * (n + 1) / ((n + 2.0) * (n + 2.0))


@inlined
def excess(moments: Record, constraint: Record) -> float:
    """How far the sample mean is on the wrong side of the threshold."""
    return constraint.sign * ((moments.origin - constraint.threshold) + moments.mean)


@inlined
def range_of(output: Record) -> tuple[float, float]:
    return (output.low, output.high) if output.kind == BOUNDED else (0.0, 1.0)


@inlined
def _unit_total(moments: Record, n: int, low: float, high: float) -> float:
    """The sum of the n values, with their range scaled to [0, 1]."""
    return n * min(1.0, max(0.0, ((moments.origin - low) + moments.mean) / (high - low)))


@inlined
def within_unit(constraint: Record) -> bool:
    """Whether the threshold, or the edge of its tolerance, is strictly between 0 and 1.

    Against any other, taking an output for 0/1 would settle the matter without evidence.
    """
    edge = constraint.threshold + constraint.sign * constraint.tolerance
    return 0.0 < constraint.threshold < 1.0 or 0.0 < edge < 1.0


@kernel
def certified_verdict(
    plan: Record, output: Record, moments: Record, n: int, constraint: Record
) -> int:
    """The certified stop's verdict on a constraint, by the test that suits its output."""
    constant, binary = moments.m2 == 0.0, moments.others == 0
    if output.kind == UNKNOWN and (constant or binary) and n < PATIENCE:
        return OPEN
    binary &= output.kind == UNKNOWN and within_unit(constraint)
    if binary or output.kind == BOUNDED:
        low, high = range_of(output)
        total = _unit_total(moments, n, low, high)
        threshold = (constraint.threshold - low) / (high - low)
        if constraint.sign < 0.0:
            total, threshold = n - total, 1.0 - threshold
        tolerance = constraint.tolerance / (high - low)
        return certified.bounded_verdict(plan, n, total, threshold, tolerance)
    total = n * excess(moments, constraint)
    if output.kind == UNKNOWN:
        if constant:
            return FEASIBLE if total <= 0.0 else INFEASIBLE
        if too_skewed(moments):
            return OPEN
    return certified.verdict(plan, n, total, moments.m2, constraint.tolerance)


@kernel
def reach(
    output: Record, moments: Record, n: int, binary: bool, beta: float, kappa: float
) -> tuple[float, float]:
    """How far an interval goes below and above the sample mean.

    Each end holds at all times, with probability 1 - beta.
    """
    if n and (binary or output.kind == BOUNDED):
        low, high = range_of(output)
        below, above = certified.bounded_reach(n, _unit_total(moments, n, low, high), beta)
        return (high - low) * below, (high - low) * above
    half = math.inf
    if moments.m2 > 0.0:
        half = math.sqrt(moments.m2 * certified.least_width(n, n, beta, kappa)) / n
    elif n >= (1 if output.kind == DETERMINISTIC else 2 if output.kind == GENERATED else PATIENCE):
        half = 0.0
    return half, half


@kernel
def intervals(
    outputs: Array, moments: Array, counts: Array, beta: float, kappa: float, ends: Array
) -> None:
    """Fill `ends`, by trial and output, with the confidence intervals of the means."""
    for trial in range(len(counts)):
        for position in range(len(outputs)):
            output, own = outputs[position], moments[trial, position]
            binary = output.kind == UNKNOWN and own.others == 0
            below, above = reach(output, own, counts[trial], binary, beta, kappa)
            low, high = own.origin + own.mean - below, own.origin + own.mean + above
            if counts[trial] and (binary or output.kind == BOUNDED):
                low, high = max(low, range_of(output)[0]), min(high, range_of(output)[1])
            ends[trial, position, 0], ends[trial, position, 1] = low, high

"""The running statistics of a simulator's output, and what they allow one to conclude."""

import math

import numpy as np

from hpcsel_kernels import certified
from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.records import FEASIBLE, INFEASIBLE, OPEN

# What the user declared.
UNKNOWN, NORMAL, BOUNDED, DETERMINISTIC = range(4)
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
def update(moments: Record, n: int, value: float, n0: int) -> None:
    """Add the n-th value (Welford's and Terriberry's recurrences)."""
    if n == 1:
        moments.origin = value
    delta = (value - moments.origin) - moments.mean
    share = delta / n
    rise = delta * share * (n - 1)
    moments.mean += share
    moments.m3 += rise * share * (n - 2) - 3 * share * moments.m2
    moments.m2 += rise
    moments.others += value != 0.0 and value != 1.0
    if n == n0:
        moments.first_variance = moments.m2 / (n - 1)


@inlined
def excess(moments: Record, constraint: Record) -> float:
    """How far the sample mean is on the wrong side of the threshold."""
    return constraint.sign * ((moments.origin - constraint.threshold) + moments.mean)


@inlined
def _range(output: Record) -> tuple[float, float]:
    return (output.low, output.high) if output.kind == BOUNDED else (0.0, 1.0)


@inlined
def _unit_total(moments: Record, n: int, low: float, high: float) -> float:
    return n * min(1.0, max(0.0, ((moments.origin - low) + moments.mean) / (high - low)))


@kernel
def certified_verdict(
    plan: Record, output: Record, moments: Record, n: int, constraint: Record
) -> int:
    """The certified stop, by the test that suits the output."""
    constant, binary = moments.m2 == 0.0, moments.others == 0
    if output.kind == UNKNOWN and (constant or binary) and n < PATIENCE:
        return OPEN
    # Against other thresholds, taking the range for granted would settle the matter unseen.
    edge = constraint.threshold + constraint.sign * constraint.tolerance
    binary &= output.kind == UNKNOWN and (0.0 < constraint.threshold < 1.0 or 0.0 < edge < 1.0)
    if binary or output.kind == BOUNDED:
        low, high = _range(output)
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
        if SKEW_GUARD * (moments.m3 / moments.m2) ** 2 > moments.m2:
            return OPEN
    return certified.verdict(plan, n, total, moments.m2, constraint.tolerance)


@inlined
def _bounded_end(n: int, total: float, end: float, beta: float) -> float:
    inside = total / n
    for _ in range(60):
        middle = (inside + end) / 2
        if certified.bounded_evidence(n, total, middle) < -math.log(beta):
            inside = middle
        else:
            end = middle
    return end


@kernel
def intervals(
    outputs: Array, moments: Array, counts: Array, beta: float, kappa: float, ends: Array
) -> None:
    """Fill `ends` by trial and output. Each holds at all times, with probability 1 - beta."""
    for trial in range(len(counts)):
        n = counts[trial]
        for position in range(len(outputs)):
            output, own = outputs[position], moments[trial, position]
            mean, half = own.origin + own.mean, math.inf
            if n and (output.kind == BOUNDED or (output.kind == UNKNOWN and own.others == 0)):
                low, high = _range(output)
                total = _unit_total(own, n, low, high)
                for side in range(2):
                    end = _bounded_end(n, total, float(side), beta)
                    ends[trial, position, side] = low + (high - low) * end
                continue
            if own.m2 > 0.0:
                half = math.sqrt(own.m2 * certified.least_width(n, n, beta, kappa)) / n
            elif n >= (1 if output.kind == DETERMINISTIC else PATIENCE):
                half = 0.0
            ends[trial, position, 0], ends[trial, position, 1] = mean - half, mean + half

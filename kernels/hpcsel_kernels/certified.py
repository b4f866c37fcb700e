"""The certified stop: tests that hold at every stopping time.

The t-mixture is from Wang and Ramdas, "Anytime-valid t-tests and confidence sequences for
Gaussian means with unknown variance". docs/feasibility.md derives its one-sided form.
"""

import math

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.records import FEASIBLE, INFEASIBLE, OPEN

TABLED = 4096  # a plan holds the widths for up to so many observations


@kernel
def least_width(first: int, last: int, beta: float, kappa: float) -> float:
    """A lower bound on the boundary's width from n = first to last, exact if they are equal.

    The mean of n observations is within sqrt(width * squared deviations) / n of the truth
    for all n, on either side with probability 1 - beta.
    """
    evidence = 2 * math.log((1 + beta) / (2 * beta)) + math.log1p(first / kappa)
    bound = -(1 + kappa / last) * first * math.expm1(-evidence / first)
    return bound / (1 - bound / last) if bound < last else math.inf


@inlined
def width(plan: Record, n: int) -> float:
    """The boundary's width at n observations, from the plan's table where it has one."""
    return plan.widths[n] if n <= TABLED else least_width(n, n, plan.beta, plan.kappa)


@kernel
def tabulate(plan: Record) -> None:
    """Fill in the plan's tables of widths, which spare short walks the logarithms."""
    plan.widths[0] = math.inf
    for n in range(1, TABLED + 1):
        plan.widths[n] = least_width(n, n, plan.beta, plan.kappa)
    for chunk in range(len(plan.least_widths)):
        plan.least_widths[chunk] = math.inf
        for n in range(64 * chunk + 1, 64 * chunk + 129):
            plan.least_widths[chunk] = min(plan.least_widths[chunk], width(plan, n))


@inlined
def verdict(plan: Record, n: int, total: float, deviations: float, tolerance: float) -> int:
    """The t-mixture test's verdict after n observations, or OPEN.

    `total` sums their excesses over the threshold, and `deviations` their squared deviations.
    """
    reach = abs(total) + n * tolerance
    if not reach * reach >= deviations * width(plan, n):
        return OPEN
    return FEASIBLE if total <= 0.0 else INFEASIBLE


@inlined
def _mixture(n: int, total: float) -> float:
    """The log of the Bernoulli likelihood of `total` in n, averaged over all means."""
    return math.lgamma(1 + total) + math.lgamma(1 + n - total) - math.lgamma(2.0 + n)


@kernel
def bounded_evidence(n: int, total: float, mean: float) -> float:
    """The log likelihood ratio against `mean`, for n observations in [0, 1] and their sum.

    It mixes Bernoulli likelihoods uniformly, and by convexity holds for any distribution.
    """
    mixture = _mixture(n, total)
    if total > 0.0:
        mixture -= total * math.log(mean)
    if total < n:
        mixture -= (n - total) * math.log1p(-mean)
    return mixture


@inlined
def _rise(n: int, total: float, level: float) -> float:
    """How far above total / n the negative log likelihood reaches `level`.

    It is convex in the log odds, so Newton's steps from outside never enter the interval.
    """
    if n - total < 1e-9:
        return 1.0 - total / n
    odds, mean = level / (n - total), 1.0
    for _ in range(100):
        small = math.exp(-abs(odds))
        mean = (1.0 if odds > 0.0 else small) / (1.0 + small)
        slope = n * mean - total
        height = (n - total if odds > 0.0 else -total) * odds + n * math.log1p(small) - level
        if height < 1e-9 * slope:
            break
        odds -= height / slope
    return mean - total / n


@inlined
def bounded_reach(n: int, total: float, beta: float) -> tuple[float, float]:
    """How far below and above total / n the evidence stays short of 1 / beta."""
    level = -math.log(beta) - _mixture(n, total)
    return _rise(n, n - total, level), _rise(n, total, level)


@kernel
def bounded_verdict(plan: Record, n: int, total: float, threshold: float, tolerance: float) -> int:
    """Decide mean <= threshold, where observations lie in [0, 1] and sum to `total`."""
    if threshold >= 1.0:
        return FEASIBLE
    if threshold < 0.0:
        return INFEASIBLE
    below = total <= n * threshold
    rival = threshold + tolerance if below else threshold - tolerance
    if 0.0 <= rival <= 1.0 and bounded_evidence(n, total, rival) < -math.log(plan.beta):
        return OPEN
    return FEASIBLE if below else INFEASIBLE


@kernel
def reaches(counts: Array, beta: float, kappa: float, out: Array) -> None:
    """Fill `out` with the intervals' half-widths at `counts`, in sample standard deviations."""
    for position in range(len(counts)):
        n = counts[position]
        out[position] = math.sqrt((n - 1) * least_width(n, n, beta, kappa)) / n

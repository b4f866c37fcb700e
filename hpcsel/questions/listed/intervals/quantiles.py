"""Intervals for a percentile that hold at every number of runs, for any distribution.

Their ends are order statistics. The ranks come from a beta-binomial mixture, as in Howard and
Ramdas, "Sequential estimation of quantiles with applications to A/B testing and best-arm
identification" (2022).
"""

import bisect
import math
from functools import lru_cache

import numpy as np
from scipy.special import betainc, betaln


def _evidence(n: int, count: int, level: float) -> float:
    """The log likelihood ratio of `count` runs in n at or below a point, against a share `level`.

    It mixes the smaller shares, by a prior that is worth about one run of the rarer kind.
    """
    a, b = 1 / (1 - level), 1 / level

    def mass(a: float, b: float) -> float:
        return betaln(a, b) + math.log(betainc(a, b, level))

    likelihood = count * math.log(level) + (n - count) * math.log1p(-level)
    return mass(a + count, b + n - count) - mass(a, b) - likelihood


@lru_cache(maxsize=2**16)
def lower_rank(n: int, level: float, beta: float) -> int:
    """The rank, from 1, of the run that is a lower bound on the percentile, or 0 if none is."""
    counts = range(math.ceil(n * level))
    return bisect.bisect(counts, False, key=lambda own: _evidence(n, own, level) < -math.log(beta))


def runs_to_bound(level: float, beta: float) -> int:
    """The fewest runs of which one is a lower bound."""
    return bisect.bisect(range(2**62), 0, key=lambda n: _evidence(n, 0, level) >= -math.log(beta))


def estimate(ordered: np.ndarray, level: float, beta: float) -> tuple[float, float, float]:
    """The percentile of some sorted runs and its interval. Each end errs with chance `beta`."""
    n = len(ordered)
    below, above = lower_rank(n, level, beta), lower_rank(n, 1 - level, beta)
    low, high = ordered[below - 1] if below else -np.inf, ordered[-above] if above else np.inf
    return ordered[max(0, math.ceil(round(n * level, 6)) - 1)], low, high

"""Plain versions of the queueing formulas, the long-run models and the published procedure."""

import itertools
import math

import numpy as np
from scipy import stats


def erlang_wait(arrival_rate, service, servers):
    load = arrival_rate * service
    if load >= servers:
        return math.inf
    top = load**servers / math.factorial(servers) / (1 - load / servers)
    delayed = top / (top + sum(load**n / math.factorial(n) for n in range(servers)))
    return delayed * service / (servers - load)


def cheapest(costs, most, meets):
    """Every point of the least cost, by trying all."""
    points = [p for p in itertools.product(range(1, most + 1), repeat=len(costs)) if meets(p)]
    least = min((np.dot(p, costs) for p in points), default=None)
    return [p for p in points if np.dot(p, costs) == least]


def single_server(gaps, services):
    """Each customer's wait, and the queue's area and the busy time until the next arrival."""
    arrivals, starts, free = np.r_[0, np.cumsum(gaps)], [], 0.0
    for arrival, service in zip(arrivals, services, strict=False):
        starts.append(max(arrival, free))
        free = starts[-1] + service
    starts = np.array(starts)

    def overlap(begins, ends):
        return [
            np.maximum(0, np.minimum(ends, b) - np.maximum(begins, a)).sum()
            for a, b in itertools.pairwise(arrivals)
        ]

    return (
        starts - arrivals[:-1],
        overlap(arrivals[:-1], starts),
        overlap(starts, starts + services),
    )


def bang(series, n0, m, least, precision, alpha=0.1, eta=0.15):
    """The run's length after its warm-up, and the means. `series` has a row for each measure."""
    d, n = len(series), n0 // m * m

    def batches(size, count, skipped=0):
        return series[:, skipped : skipped + size * count].reshape(d, count, size).mean(2)

    def correlated(x):
        x, k, squares = x - x.mean(), len(x), 0.0
        for lag in range(1, min(10, k // 10) + 1):
            r = x[lag:] @ x[:-lag] / (x @ x)
            if abs(r) > stats.norm.ppf(1 - eta / (2 * d)) * math.sqrt((1 + 2 * squares) / k):
                return True
            squares += r * r
        return False

    def precise(x, means):
        k = x.shape[1]
        widths = stats.t.ppf(1 - alpha / (2 * d), k - 1) * x.std(1, ddof=1) / math.sqrt(k)
        return (widths <= precision * abs(means)).all()

    while any(map(correlated, batches(m, (n := max(n, least * m)) // m))):
        m *= 2
    for k in itertools.count(n // m):
        means = batches(m, k).mean(1)
        if precise(batches(m, k), means) or precise(batches(k // 10 * m, 10, k % 10 * m), means):
            return k * m, means

"""The exact long-run values of the built-in models."""

import math
from collections.abc import Sequence

import numpy as np

from hpcsel_kernels.longrun import inventory

_SECOND_MOMENTS = {"exponential": 2.0, "erlang": 1.5, "uniform": 4 / 3}
_DEMANDS = 1 / 6, 1 / 3, 1 / 3, 1 / 6


def mg1(load: float, service: str) -> dict[str, float]:
    """Pollaczek and Khinchine's formula."""
    wait = load * _SECOND_MOMENTS[service] / (2 * (1 - load)) if load < 1 else math.inf
    return {"wait": wait, "queue": load * wait, "utilisation": min(1.0, load)}


def mg1_quantile(load: float, service: str, level: float) -> float:
    """The wait is a geometric sum of residual service times, which are put on a fine lattice."""
    if load >= 1:
        return math.inf
    if level <= 1 - load:
        return 0.0
    points = 2**19
    step = 50 / (1 - load) / points
    x = (np.arange(points) + 0.5) * step
    tails = {
        "exponential": np.exp(-x),
        "erlang": (1 + x) * np.exp(-2 * x),
        "uniform": np.maximum(0, 1 - x / 2) ** 2,
    }
    residual = np.fft.rfft(np.diff(1 - tails[service], prepend=0.0))
    below = np.cumsum(np.fft.irfft((1 - load) / (1 - load * residual)))
    return float(np.interp(level, [1 - load, *below], [0.0, *x]))


def line(
    arrival_rate: float, services: Sequence[float], servers: Sequence[int]
) -> list[tuple[float, float]]:
    """Each station's mean queue and utilisation: by Burke's theorem, each is M/M/s."""
    from scipy.special import gammaincc, gammaln

    stations, flow = [], arrival_rate
    for service, count in zip(services, servers, strict=True):
        load = flow * service
        if (share := round(load / count, 12)) >= 1:
            stations.append((math.inf, 1.0))
            flow = count / service
            continue
        poisson = math.exp(count * math.log(load) - load - gammaln(count + 1))
        blocked = poisson / float(gammaincc(count + 1, load))  # Erlang's B
        delayed = blocked / (1 - share * (1 - blocked))
        stations.append((delayed * share / (1 - share), share))
    return stations


def _demand(mean_count: float, most: int) -> np.ndarray:
    """The chances of 0 to `most` items, by Panjer's recursion."""
    chances = [math.exp(-mean_count)]
    for total in range(1, most + 1):
        terms = zip(range(1, total + 1), _DEMANDS, strict=False)
        chances.append(mean_count / total * sum(j * p * chances[total - j] for j, p in terms))
    return np.array(chances)


def inventory_costs(s: int, top: int, interdemand: float) -> dict[str, float]:
    """From the Markov chain of the level at reviews."""
    rate = 1 / interdemand
    most = int(2.5 * rate + 40 * math.sqrt(rate) + 60)
    month = _demand(rate, most)
    # The months of a cycle that start, after any order, at each depth below S.
    visits = np.zeros(top - s + 1)
    for depth in range(len(visits)):
        earlier = visits[max(0, depth - most) : depth][::-1]
        visits[depth] = ((depth == 0) + earlier @ month[1 : len(earlier) + 1]) / (1 - month[0])
    shares = np.convolve(visits / visits.sum(), month)
    levels = top - np.arange(len(shares))
    ordering = levels < s
    after = np.where(ordering, 0.0, shares)
    after[0] += shares[ordering].sum()
    held = short = 0.0
    nodes, weights = np.polynomial.legendre.leggauss(40)
    for time, weight in zip(
        np.r_[nodes + 1, nodes + 3] / 4, np.r_[weights, weights] / 4, strict=True
    ):
        delivered = max(0.0, 2 * time - 1)
        chances = np.convolve(shares + delivered * (after - shares), _demand(rate * time, most))
        level = top - np.arange(len(chances))
        held += weight * chances @ np.maximum(level, 0)
        short += weight * chances @ np.maximum(-level, 0)
    orders = shares[ordering] @ (inventory.SETUP + inventory.ITEM * (top - levels[ordering]))
    costs = orders, inventory.HOLDING * held, inventory.SHORTAGE * short
    return dict(zip(inventory.COLUMNS, map(float, costs), strict=True))

"""The problems on which searches are compared, each with its true means. All are minimised."""

import itertools
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numba
import numpy as np
from scipy import optimize, stats

from hpcsel.cli import examples

sys.path.insert(0, str(examples.study_file("simopt").parent))


def continuous(count, low, high, **more):
    return {f"x{i}": {"from": low, "to": high, "continuous": True, **more} for i in range(count)}


def vector(design):
    return np.array(list(design.values()), float)


@dataclass
class Problem:
    """Its runs give "y", and "g" if it has a `limit` on that. `best` gives the least true y."""

    designs: dict
    budget: int
    simulate: Callable
    means: Callable
    best: Callable  # of the limit
    limit: float | None = None
    weights: dict = field(default_factory=dict)  # of an exact constraint, with its `total`
    total: float = 0
    outputs: dict = field(default_factory=dict)
    simopt: str | None = None

    @cached_property
    def optimum(self):
        return self.best(self.limit)

    @cached_property
    def price(self):
        """What a unit more of the limit would save."""
        return (self.best(0.9 * self.limit) - self.best(1.1 * self.limit)) / (0.2 * self.limit)

    def excess(self, design):
        return sum(weight * design[name] for name, weight in self.weights.items()) - self.total

    def is_feasible(self, design):
        return self.limit is None or self.means(design)["g"] <= self.limit

    def gap(self, design):
        """How much worse than the optimum. Breaking a limit costs as much as that slack would."""
        means = self.means(design)
        broken = 0 if self.limit is None else max(0, means["g"] - self.limit) * self.price
        return abs(means["y"] - self.optimum + 2 * broken)

    @property
    def subject_to(self):
        terms = " + ".join(f"{weight}*{name}" for name, weight in self.weights.items())
        exact = [f"{terms} <= {self.total}"] * bool(terms)
        return exact + [f"g <= {self.limit}"] * (self.limit is not None)


ARCS = [(1, 2), (1, 3), (2, 3), (2, 4), (2, 6), (3, 6), (4, 5), (4, 7), (5, 6), (5, 8), (6, 9)]
ARCS += [(7, 8), (8, 9)]


def san(design, rng):
    from simopt.models.san import SAN
    from wrapper import run

    length = run(SAN, {"arc_means": tuple(design.values())}, rng)["longest_path_length"]
    return {"y": length + sum(1 / own for own in design.values())}


@cache
def _arc_times():
    return -np.log(stats.qmc.Sobol(len(ARCS), seed=1).random(2**16)).T


def _san_mean(x):
    reached = np.zeros((10, 2**16))
    for (start, end), mean, times in zip(ARCS, x, _arc_times(), strict=True):
        reached[end] = np.maximum(reached[end], reached[start] + mean * times)
    return reached[9].mean() + (1 / x).sum()


def sscont(design, rng):
    from wrapper import inventory

    policy = {"s": design["x0"], "S": design["x0"] + design["x1"]}
    return {"y": inventory(policy, rng)["cost"]}


@numba.njit
def _inventory_cost(s, gap, runs=40_000):
    """SimOpt's model again, on common random numbers, since its own is too slow for the truth."""
    np.random.seed(1)
    total = 0.0
    for _ in range(runs):
        arriving, stock, position, short = np.zeros(200), s, s, 0.0
        for day in range(120):
            demand, lead = np.random.exponential(100.0), np.random.poisson(6.0)
            stock += arriving[day] - demand
            position -= demand
            order = s + gap - position if position < s else 0.0
            arriving[day + 1 + lead] += order
            position += order
            if day >= 20:
                total += 36 * (order > 0) + 2 * order + max(stock, 0.0)
                short += min(demand, max(-stock, 0.0))
        total += 4 * short
    return total / (100 * runs)


DEMAND = stats.multivariate_normal(
    [100] * 3, [[2000, 1500, 500], [1500, 2000, 750], [500, 750, 2000]], abseps=1e-5, releps=0
)


def facilities(design, rng):
    from simopt.models.facilitysizing import FacilitySize
    from wrapper import run

    out = run(FacilitySize, {"capacity": list(design.values())}, rng)
    return {"y": sum(design.values()), "g": out["stockout_flag"]}


def _stockout(x):
    """The model draws again while any demand is negative."""
    below = (DEMAND.cdf(own, lower_limit=np.zeros(3), rng=1) for own in (x, np.full(3, 1e3)))
    return 1 - next(below) / next(below)


def _cheapest_facilities(limit):
    def cost(offsets):
        shape = np.array([0, *offsets])
        size = optimize.brentq(lambda own: _stockout(own + shape) - limit, 120, 300, xtol=1e-3)
        return (size + shape).sum()

    return _least(cost, [0.0, 3.0], 4)


LOADS, WAGES = np.array([3.2, 5.5, 8.1, 4.4, 6.7]), np.array([3, 2, 1, 4, 2])


@cache
def _wait(load, servers):
    """In an M/M/c queue whose service takes 1, but no more than 3."""
    if servers <= load:
        return 3.0
    blocked = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    return min(3.0, blocked / (1 - load / servers * (1 - blocked)) / (servers - load))


def _staffing_means(design):
    waits = [_wait(*own) for own in zip(LOADS, design.values(), strict=True)]
    return {"y": float(WAGES @ vector(design)), "g": sum(waits)}


def staffing(design, rng):
    means = _staffing_means(design)
    return means | {"g": means["g"] * rng.gamma(4, 1 / 4)}


def _cheapest_staff(limit):
    staffs = itertools.product(*(range(int(load) + 1, int(load) + 8) for load in LOADS))
    means = (_staffing_means(dict(enumerate(own))) for own in staffs if sum(own) <= 42)
    return min(own["y"] for own in means if own["g"] <= limit)


_SCALES = [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8]]
_SCALES += [[17, 8, 0.05, 10, 0.1, 14]]
_CENTRES = [[1312, 1696, 5569, 124, 8283, 5886], [2329, 4135, 8307, 3736, 1004, 9991]]
_CENTRES += [[2348, 1451, 3522, 2883, 3047, 6650], [4047, 8828, 8732, 5743, 1091, 381]]


def hartmann(design):
    distances = (_SCALES * (vector(design) - np.multiply(_CENTRES, 1e-4)) ** 2).sum(1)
    return -float(np.exp(-distances) @ [1, 1.2, 3, 3.2])


def ackley(design):
    x = vector(design) - [2.3, -1.1, 0.7, -3.2]
    ripple = math.exp(np.cos(2 * np.pi * x).mean())
    return 20 + math.e - 20 * math.exp(-0.2 * math.sqrt((x**2).mean())) - ripple


RULES = {"fifo": (0.6, 20), "edd": (0.0, 35), "spt": (0.3, 60), "random": (1.5, 40)}
LAYOUTS = {"line": 0.4, "cell": 0.0, "shop": 0.8}


def factory(design):
    """Each rule has its own best batch."""
    loss, batch = RULES[design["rule"]]
    loss += LAYOUTS[design["layout"]] + ((design["batch"] - batch) / 30) ** 2
    return loss + 0.5 * math.log10(design["rate"] / 0.02) ** 2 + 4 * (design["mix"] - 0.3) ** 2


def _least(function, start, step):
    simplex = np.vstack([start, start + step * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": step / 30, "fatol": math.inf}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options).fun


def noisy(designs, budget, mean, sd, best):
    def simulate(design, rng):
        return {"y": rng.normal(mean(design), sd)}

    return Problem(designs, budget, simulate, lambda own: {"y": mean(own)}, lambda limit: best)


# SimOpt's problems have the budgets that it gives them.
PROBLEMS = {
    "SAN": Problem(
        continuous(13, 0.1, 10, log=True),
        10_000,
        san,
        lambda design: {"y": _san_mean(vector(design))},
        lambda limit: optimize.minimize(lambda x: _san_mean(np.exp(x)), np.zeros(13)).fun,
        simopt="SAN-1",
    ),
    "SSCont": Problem(
        continuous(2, 1.0, 2000.0),
        1000,
        sscont,
        lambda design: {"y": _inventory_cost(*map(float, design.values()))},
        lambda limit: _least(lambda x: _inventory_cost(x[0], abs(x[1])), [500.0, 100.0], 60),
        simopt="SSCONT-1",
    ),
    "FacilitySize": Problem(
        continuous(3, 0.0, 400.0),
        10_000,
        facilities,
        lambda design: {"y": sum(design.values()), "g": _stockout(vector(design))},
        _cheapest_facilities,
        limit=0.05,
    ),
    "Staffing": Problem(
        {f"x{i}": {"from": 1, "to": 20} for i in range(5)},
        2000,
        staffing,
        _staffing_means,
        _cheapest_staff,
        limit=0.5,
        weights={f"x{i}": 1 for i in range(5)},
        total=42,
    ),
    "Hartmann": noisy(continuous(6, 0.0, 1.0), 2000, hartmann, 0.3, -3.32237),
    "Ackley": noisy(continuous(4, -10.0, 10.0), 2000, ackley, 1.0, 0.0),
    "Factory": noisy(
        {
            "rule": list(RULES),
            "layout": list(LAYOUTS),
            "batch": {"from": 1, "to": 100},
            "rate": {"from": 1e-4, "to": 1.0, "continuous": True, "log": True},
            "mix": {"from": 0.0, "to": 1.0, "continuous": True},
        },
        2000,
        factory,
        1.0,
        0.0,
    ),
}

_LOSSES = np.random.default_rng(1).random((8, 5))


def menu(design):
    """Eight choices of five. Equal neighbours cost more."""
    chosen = ["abcde".index(own) for own in design.values()]
    return _LOSSES[range(8), chosen].sum() + 0.5 * (np.diff(chosen) == 0).sum()


def _best_menu():
    least = _LOSSES[0]
    for losses in _LOSSES[1:]:
        least = losses + (least + 0.5 * np.eye(5)).min(1)
    return least.min()


def tradeoff(design):
    """Its front is y = t² and z = (1 - t)², for t from 0 to 1."""
    first, *others = design.values()
    off = sum((own - 0.3 * first - 0.2) ** 2 for own in others)
    return {"y": first**2 + off, "z": (1 - first) ** 2 + off}


class Front(Problem):
    """A problem with two objectives."""

    def gap(self, designs):
        """The mean, over the true front, of how much the nearest selected design falls short."""
        t = np.linspace(0, 1, 101)[:, None, None]
        found = np.array([list(self.means(own).values()) for own in designs])
        return (found - np.dstack([t**2, (1 - t) ** 2])).max(2).min(1).mean()


# Other kinds of space, on which only our optimisers are compared.
OTHERS = {
    "Menu": noisy({f"x{i}": list("abcde") for i in range(8)}, 2000, menu, 1.0, _best_menu()),
    "Front": Front(
        continuous(5, 0.0, 1.0),
        4000,
        lambda design, rng: {name: rng.normal(own, 0.1) for name, own in tradeoff(design).items()},
        tradeoff,
        lambda limit: 0.0,
    ),
}

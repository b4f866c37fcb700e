"""One observation at a time, in rounds that give a run to every open design."""

import math
import statistics
from dataclasses import dataclass, field

from scipy.optimize import brentq


def h_squared(beta, n0, c):
    def g(eta):
        return sum(
            (-1) ** (j + 1)
            * (1 - (j == c) / 2)
            * (1 + 2 * eta * (2 * c - j) * j / c) ** (-(n0 - 1) / 2)
            for j in range(1, c + 1)
        )

    return 2 * c * (n0 - 1) * math.exp(brentq(lambda x: g(math.exp(x)) - beta, -30, 60, xtol=1e-14))


@dataclass
class Test:
    """One constraint on one stream of one design."""

    output: str
    sign: int
    threshold: float
    tolerance: float
    first: list = field(default_factory=list)
    n: int = 0
    total: float = 0.0
    squares: float = 0.0
    passed: bool | None = None

    def add(self, run, n0):
        excess = self.sign * (run[self.output] - self.threshold)
        self.n, self.total, self.squares = self.n + 1, self.total + excess, self.squares + excess**2
        if self.n <= n0:
            self.first.append(excess)
        if self.n == n0:
            self.variance = statistics.variance(self.first)

    def fdp(self, h2, c, scale, side):
        tolerance = self.tolerance * scale
        z = self.total - self.n * side * tolerance
        boundary = max(0, h2 * self.variance / (2 * c * tolerance) - tolerance * self.n / (2 * c))
        return True if z <= -boundary else False if z >= boundary else None

    def certified(self, beta, kappa):
        n, below = self.n, self.total <= 0
        rival = self.tolerance if below else -self.tolerance
        s, v = self.total - n * rival, self.squares - 2 * rival * self.total + n * rival**2
        ratio = math.sqrt(kappa / (n + kappa)) * (1 - s * s / ((n + kappa) * v)) ** (-n / 2)
        return below if 2 * ratio - 1 >= 1 / beta else None


def verdict(tests):
    outcomes = [test.passed for test in tests]
    return False if False in outcomes else None if None in outcomes else True


def solve(
    observe, k, constraints, name, n0=20, c=1, shrink=0.9, kappa=100, cap=10**8, budget=math.inf
):
    """observe(design, replicate, index) gives a run. Returns counts, selected and undecided."""
    replicates = 2 if name == "rfdp" else 1
    beta = (1 - 0.95 ** (1 / (k * replicates))) / len(constraints)
    h2 = h_squared(beta, n0, c)
    trials = {(d, r): [Test(*c) for c in constraints] for d in range(k) for r in range(replicates)}
    scale = 1.0

    def draw(key):
        run = observe(*key, trials[key][0].n)
        for test in trials[key]:
            test.add(run, n0)

    def check(key):
        side = 2 * key[1] - 1 if name == "rfdp" else 0
        for test in trials[key]:
            if test.passed is None:
                test.passed = (
                    test.certified(beta, kappa)
                    if name == "certified"
                    else test.fdp(h2, c, scale, side)
                )

    def wanting(keys):
        return [
            key
            for key in keys
            if verdict(trials[key]) is None and trials[key][0].n < cap // replicates
        ]

    for key in trials:
        for _ in range(n0):
            draw(key)
    spent = n0 * len(trials)
    while True:
        for key in trials:
            for test in trials[key]:
                test.passed = None
            check(key)
        keys = wanting(trials)
        while keys and spent + len(keys) <= budget:
            for key in keys:
                draw(key)
                check(key)
            spent += len(keys)
            keys = wanting(keys)
        verdicts = [{verdict(trials[d, r]) for r in range(replicates)} for d in range(k)]
        if keys or {True, False} not in verdicts:
            break
        scale *= shrink

    def looks_feasible(d):
        return all(
            sum(trials[d, r][i].total for r in range(replicates)) <= 0
            for i in range(len(constraints))
        )

    undecided = [d for d in range(k) if verdicts[d] not in ({True}, {False})]
    selected = [
        d for d in range(k) if (looks_feasible(d) if d in undecided else True in verdicts[d])
    ]
    return (
        [sum(trials[d, r][0].n for r in range(replicates)) for d in range(k)],
        selected,
        undecided,
    )

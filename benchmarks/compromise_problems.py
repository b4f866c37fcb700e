"""Ten problems with curved responses, whose optima are found by listing every design."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass
class Problem:
    """`outputs` and `utility` take arrays. `allowed` restates the constraints, for the listing."""

    name: str
    ranges: list[tuple[int, int]]
    subject_to: list[str]
    allowed: Callable
    start: tuple[int, ...]
    signs: tuple[int, ...]
    outputs: Callable
    utility: Callable

    def worth(self, point) -> float:
        return float(self.utility(*self.outputs(*np.array(point, float))))

    @cached_property
    def truth(self) -> tuple[float, np.ndarray]:
        """The best utility, and each output's standard deviation over the region."""
        axes = [np.arange(low, high + 1, dtype=float) for low, high in self.ranges]
        x = np.array(list(itertools.product(*axes))).T
        y = self.outputs(*x[:, self.allowed(*x)])
        return float(self.utility(*y).max()), np.std(y, axis=1)

    @property
    def span(self) -> float:
        return self.truth[0] - self.worth(self.start)


def _bowl(centre, *x):
    return sum((own - at) ** 2 for own, at in zip(x, centre, strict=True))


def _delay(load):
    return load / (1.05 - load)


exp, log, sqrt = np.exp, np.log, np.sqrt

PROBLEMS = [
    Problem(
        "two sites",
        [(0, 100)] * 2,
        ["x1 + x2 <= 150"],
        lambda a, b: a + b <= 150,
        (10, 10),
        (-1, -1),
        lambda *x: (_bowl((20, 80), *x) / 100, _bowl((90, 55), *x) / 100),
        lambda p, q: -2 * exp(p / 60) - exp(q / 40),
    ),
    Problem(
        "queue",
        [(4, 40), (10, 60)],
        ["3*x1 + x2 >= 70"],
        lambda a, b: 3 * a + b >= 70,
        (38, 55),
        (-1, -1),
        lambda a, b: (_delay(200 / (a * b)), 900 * a + 8 * b**2),
        lambda delay, cost: -9000 * delay - cost,
    ),
    Problem(
        "harvest",
        [(0, 80)] * 2,
        ["2*x1 + 3*x2 <= 220"],
        lambda a, b: 2 * a + 3 * b <= 220,
        (5, 5),
        (1, -1, 1),
        lambda a, b: (
            10 * (1 - exp(-a / 25)) + 6 * (1 - exp(-b / 15)),
            (a / 40) ** 2 + a * b / 2000,
            5 - (b / 40) ** 2 + sqrt(a + 1) / 9,
        ),
        lambda crop, runoff, soil: 9 * (1 - exp(-crop / 9)) - 0.25 * runoff**2 + 0.6 * soil,
    ),
    Problem(
        "budget",
        [(1, 40)] * 3,
        ["x1 + 2*x2 + x3 <= 80"],
        lambda a, b, c: a + 2 * b + c <= 80,
        (4, 4, 4),
        (1, 1),
        lambda a, b, c: (a**0.5 * b**0.3 + 4, 12 * log(1 + c / 6) + sqrt(b) - a / 10 + 6),
        lambda p, q: np.maximum(p, 0.1) ** 0.65 * np.maximum(q, 0.1) ** 0.35,
    ),
    Problem(
        "three depots",
        [(0, 50)] * 3,
        ["x1 - x3 <= 20"],
        lambda a, b, c: a - c <= 20,
        (2, 45, 45),
        (-1, -1, -1),
        lambda *x: tuple(
            sqrt(50 + _bowl(site, *x)) for site in ((45, 5, 10), (10, 15, 5), (40, 40, 35))
        ),
        lambda p, q, r: -sqrt(4 * p**2 + q**2 + 1.5 * r**2),
    ),
    Problem(
        "reactor",
        [(0, 40)] * 3,
        ["x1 + x2 + x3 >= 25", "x1 + x2 <= 65"],
        lambda a, b, c: (a + b + c >= 25) & (a + b <= 65),
        (5, 35, 35),
        (1, 1, -1, -1),
        lambda a, b, c: (
            90 * exp(-_bowl((30, 20), a, b) / 900),
            0.6 + 0.3 * np.sin(c / 14) - a * b / 8000,
            exp(a / 20) + b / 15,
            200 + 4 * c + (b - 10) ** 2 / 5,
        ),
        lambda rate, purity, heat, cost: rate * purity - 0.25 * heat**2 - cost / 14,
    ),
    Problem(
        "line",
        [(2, 22)] * 4,
        ["x1 + x2 + x3 + x4 <= 60"],
        lambda *x: sum(x) <= 60,
        (3, 3, 3, 3),
        (1, -1),
        lambda a, b, c, d: (
            100 / (1 + 1.5 / a + 4 / b + 2.5 / c + 0.6 / d),
            a + 1.3 * b + 1.7 * c + 2 * d + (a + b) ** 2 / 80,
        ),
        lambda output, stock: output - 0.0035 * stock**2,
    ),
    Problem(
        "blend",
        [(0, 24)] * 4,
        ["20 <= x1 + x2 + x3 + x4 <= 70", "x2 <= 2*x1 + 8"],
        lambda a, b, c, d: (abs(a + b + c + d - 45) <= 25) & (b <= 2 * a + 8),
        (20, 2, 2, 20),
        (1, 1, -1),
        lambda a, b, c, d: (
            3 * sqrt(1 + b) + 2 * sqrt(1 + c) - (a - 8) ** 2 / 40,
            20 - _bowl((14, 6, 10), a, c, d) / 30,
            (b + c) ** 2 / 100 + d / 4,
        ),
        lambda p, q, r: -exp(-p / 8) - 0.8 * exp(-q / 12) - 0.012 * r,
    ),
    Problem(
        "five dials",
        [(0, 16)] * 5,
        ["x1 + x2 + x3 + x4 + x5 <= 52"],
        lambda *x: sum(x) <= 52,
        (2, 14, 2, 14, 2),
        (1, -1, 1),
        lambda *x: (
            500 - _bowl((15, 4, 12, 6, 10), *x),
            sqrt(20 + _bowl((6, 3, 14, 2, 15), *x)),
            sum(log(2 + own) * k for own, k in zip(x, (1, 2, 0.5, 1, 1), strict=True)),
        ),
        lambda p, q, r: p / 100 - (q / 13) ** 2 + 0.35 * r,
    ),
    Problem(
        "fleet",
        [(1, 11)] * 6,
        ["2*x1 + x2 + x3 + 2*x4 + x5 + x6 <= 58", "x1 + x2 >= 5"],
        lambda a, b, c, d, e, f: (2 * a + b + c + 2 * d + e + f <= 58) & (a + b >= 5),
        (2, 3, 2, 9, 2, 9),
        (-1, 1, -1, 1),
        lambda a, b, c, d, e, f: (
            30 / (a + 0.5 * b + 2) + 12 / (c + 2),
            0.99 - 0.3 * exp(-e / 3) - 0.1 * exp(-d / 2),
            1000 * (3 * a + b + 2 * c + 3 * d + e + 2 * f) + 60 * b**2,
            sqrt(f * c) + a / 5,
        ),
        lambda wait, ready, cost, reach: 30 * ready - 0.2 * wait**2 - cost / 4000 + 0.7 * reach,
    ),
]

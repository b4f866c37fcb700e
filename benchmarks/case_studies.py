"""The two case studies: each rule at the shipped budget, and equal allocation."""

import math
import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, stats

import hpcsel
from harness import describe_machine, print_table
from hpcsel.cli import examples

TARGET, MACROREPS = 0.99, 10_000
EXAMPLES = "warship", "network"


def study(example: str, macroreps: int, **procedure: Any) -> hpcsel.Study:
    table = tomllib.loads(examples.study_file(example).read_text())
    procedure = table["procedure"] | procedure
    return hpcsel.Study(**table | {"macroreps": macroreps, "procedure": procedure})


def measure(example: str, macroreps: int = MACROREPS, **procedure: Any) -> Any:
    return hpcsel.run(study(example, macroreps, **procedure))[0]


def equal_needs(example: str) -> int:
    """The runs at which equal allocation is right in TARGET, by quadrature over normal means."""
    (case,) = study(example, 1)._cases
    means, sds = case.model.systems(0, k := len(case.model))
    criteria = case.problem.criteria
    means = np.column_stack([c.sign * (means[:, i] - c.threshold) for i, c in enumerate(criteria)])
    best = np.where((means[:, 1:] <= 0).all(axis=1), means[:, 0], math.inf).argmin()
    points = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]

    def coverage(runs: float) -> float:
        errors = sds / math.sqrt(runs / k)
        passes = stats.norm.cdf(0, means[:, 1:], errors[:, 1:]).prod(axis=1)
        own = means[best, 0] + errors[best, 0] * points
        wins = passes * stats.norm.cdf(own, means[:, 0], errors[:, 0])
        return passes[best] * (1 - np.delete(wins, best, axis=1)).prod(axis=1).mean()

    return k * math.ceil(optimize.brentq(lambda runs: coverage(runs) - TARGET, k, 1e8) / k)


def cell(result: Any) -> str:
    return f"{result.coverage:.4f} in {result.mean_observations:,.0f}"


def rows() -> Iterator[list[str]]:
    for name in "ue", "critical-pairs", "ocba", "evi", "equal":
        yield [f"`{name}`", *(cell(measure(own, name=name)) for own in EXAMPLES)]
    results = [measure(own, name="equal", budget=equal_needs(own)) for own in EXAMPLES]
    yield [f"`equal`, with the runs for {TARGET}", *map(cell, results)]


if __name__ == "__main__":
    describe_machine()
    print_table(["", *EXAMPLES], rows())

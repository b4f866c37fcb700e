"""Every goal by every procedure that fits it, on four configurations of ten normal systems."""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import hpcsel
from harness import describe_machine, print_table
from hpcsel.study.catalogue import PROCEDURES

K, GAP, N0, MACROREPS = 10, 0.2, 10, 4000
EQUAL_COVERAGE = 0.8  # sets each budget
SHUFFLE = [7, 3, 9, 5, 1, 8, 0, 6, 2, 4]
CONFIGURATIONS = "slippage", "even", "variances", "permuted"

BY_Y, BOTH = {"minimize": "y"}, {"minimize": "y", "subject_to": "z <= 0"}
# Each goal's keys, and the sizes of the tiers within which slippage makes the means equal.
GOALS: dict[str, tuple[dict[str, Any], list[int]]] = {
    "best": ({"find": "best", **BY_Y}, [1, 9]),
    "best-and-worst": ({"find": "best-and-worst", **BY_Y}, [1, 8, 1]),
    "top": ({"find": "top", "m": 3, **BY_Y}, [3, 7]),
    "top-and-bottom": ({"find": "top-and-bottom", "m": 3, "n": 2, **BY_Y}, [3, 5, 2]),
    "top-ranking": ({"find": "top-ranking", "m": 3, **BY_Y}, [1, 1, 1, 7]),
    "ranking": ({"find": "ranking", **BY_Y}, [1] * K),
    "subset-ranking": ({"find": "subset-ranking", "sizes": [2, 3], **BY_Y}, [2, 3, 5]),
    "pareto": ({"find": "pareto", "minimize": ["y", "z"]}, []),
    "best-feasible": ({"find": "best", **BOTH}, [3, 1, 6]),
    "top-feasible": ({"find": "top", "m": 3, **BOTH}, [3, 3, 4]),
    "feasible": ({"find": "feasible", "subject_to": "z <= 0"}, []),
}


def model(goal: str, configuration: str) -> dict[str, Any]:
    """Every gap that matters is GAP or more, so that each guarantee applies."""
    i, sizes, slippage = np.arange(K), GOALS[goal][1], configuration == "slippage"
    means = {"y": np.repeat(range(len(sizes)), sizes) if sizes and slippage else i}
    if goal == "pareto":
        # Each member just dominates one design. Or three dominate ever more distant ones.
        means["z"] = K - 2 - i + 2 * (i % 2) if slippage else np.where(i < 3, 2 - i, i)
    elif goal.endswith("feasible"):
        z = np.where(i < 3, 3 - i, 2 - i)  # the three best are infeasible
        means = ({} if goal == "feasible" else means) | {"z": np.sign(z) if slippage else z}
    variances = np.geomspace(0.25, 4, K)[SHUFFLE] if configuration == "variances" else np.ones(K)
    order = SHUFFLE if configuration == "permuted" else i
    return {
        "means": {name: GAP * own[order] for name, own in means.items()},
        "variances": variances,
    }


def measure(goal: str, configuration: str, seed: int = 1, **procedure: Any) -> Any:
    study = hpcsel.Study(
        seed=seed,
        macroreps=MACROREPS,
        model=model(goal, configuration),
        goal=GOALS[goal][0],
        procedure=procedure if procedure["name"] == "betting" else {"n0": N0, **procedure},
    )
    return hpcsel.run(study)[0]


def budget_for(goal: str, configuration: str) -> int:
    runs = 2 * N0
    while measure(goal, configuration, 2, name="equal", budget=K * runs).coverage < EQUAL_COVERAGE:
        runs = math.ceil(1.1 * runs)
    return K * runs


def cell(goal: str, label: str, budgets: list[int]) -> str:
    """With a guarantee: the least coverage, and the mean runs. Without: the mean coverage."""
    name, _, tolerant = label.partition(", ")
    entry, results, marks = PROCEDURES.fitting(goal).get(name), [], ""
    if entry is None:
        return ""
    for configuration, budget in zip(CONFIGURATIONS, budgets, strict=True):
        settings = {"budget": budget} if entry.needs == "budget" else {}
        settings |= {"tolerance": GAP} if tolerant or entry.needs == "tolerance" else {}
        results.append(result := measure(goal, configuration, name=name, **settings))
        detail = f"{result.coverage:.4f} in {result.mean_observations:,.0f}"
        print(f"{goal}, {label}, {configuration}: {detail}", file=sys.stderr)
        if entry.needs == "budget" and name != "equal":
            own, equal = result.coverage, measure(goal, configuration, name="equal", **settings)
            error = math.sqrt(sum(p * (1 - p) for p in (own, equal.coverage)) / MACROREPS)
            z = (own - equal.coverage) / error
            marks += "" if z > 2 else f" {'−' if z < -2 else '='}{configuration[0]}"
    coverages, runs = [own.coverage for own in results], [own.mean_observations for own in results]
    if entry.needs == "budget":
        return f"{np.mean(coverages):.3f}{marks}" + f"; {np.mean(runs):,.0f}" * (name == "equal")
    return f"{min(coverages):.3f}; {np.mean(runs):,.0f}"


def rows() -> Iterator[list[str]]:
    budgets = {goal: [budget_for(goal, own) for own in CONFIGURATIONS] for goal in GOALS}
    names = [own for own in PROCEDURES.names() if any(own in PROCEDURES.fitting(g) for g in GOALS)]
    for label in "betting", "betting, δ", "certified", "certified, δ", *names[2:]:
        name, comma, tolerant = label.partition(",")
        yield [f"`{name}`{comma}{tolerant}", *(cell(goal, label, budgets[goal]) for goal in GOALS)]


if __name__ == "__main__":
    describe_machine()
    print_table(["", *GOALS], rows())

"""The mean runs of betting, beside those of certified and of KN."""

import math
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

import hpcsel
from harness import GOAL, describe_machine, print_table

K, GAP = 10, 0.2
EVEN, BEHIND = GAP * np.arange(K), GAP * (np.arange(K) > 0)
BEST = {"find": "best", "minimize": "y"}


@numba.njit
def simulate(design, rng):
    """Unit variance, of which `shared` is common to all designs under common random numbers."""
    common, own = rng.standard_normal(), 0.0
    for _ in range(design["i"] + 1):
        own = rng.standard_normal()
    shared = design["shared"]
    return design["mean"] + math.sqrt(shared) * common + math.sqrt(1 - shared) * own


def compiled(means: np.ndarray) -> dict[str, Any]:
    return {"model": {"means": means, "variances": 1}, "goal": BEST}


def function(means: np.ndarray, shared: float = 1.0) -> dict[str, Any]:
    """Nothing is declared about its output."""
    designs = [{"i": i, "mean": mean, "shared": shared} for i, mean in enumerate(means.tolist())]
    return {"model": {"python": simulate}, "designs": designs, "goal": BEST}


def builtin(name: str, goal: dict[str, Any], **settings: Any) -> dict[str, Any]:
    return {"model": {"builtin": name, **settings}, "goal": goal}


THOUSAND = builtin("slippage", BEST, k=1000, gap=0.25)
SURVIVAL = {"find": "best", "maximize": "survival", "confidence": 0.99}
DELAY = {"find": "best", "minimize": "delay", "subject_to": "pdr >= 0.85", "confidence": 0.99}
# A title, a study, its procedure's keys, and the macro-replications.
PROBLEMS = [
    ("Best of 10, means 0.2 apart", compiled(EVEN), {}, 4000),
    ("The same, with a tolerance of 0.2", compiled(EVEN), {"tolerance": GAP}, 4000),
    ("The same, from an undeclared function", function(EVEN), {"tolerance": GAP}, 4000),
    ("Best of 10, nine of them 0.2 behind", compiled(BEHIND), {}, 4000),
    ("The same, with a tolerance of 0.2", compiled(BEHIND), {"tolerance": GAP}, 4000),
    ("Nine behind, undeclared, `crn` at 0.9", function(BEHIND, 0.9), {"crn": True}, 4000),
    ("Best of 10, means 2 apart", compiled(10 * EVEN), {}, 4000),
    ("The same, from an undeclared function", function(10 * EVEN), {}, 4000),
    ("Best of 1,000, the rest 0.25 behind", THOUSAND, {}, 400),
    ("The same, with a tolerance of 0.25", THOUSAND, {"tolerance": 0.25}, 400),
    ("`warship` at 0.99", builtin("warship", SURVIVAL), {}, 2000),
    ("`network` at 0.99", builtin("network", DELAY), {}, 2000),
    ("The 18 systems' feasible set", builtin("eighteen", GOAL), {}, 4000),
]


def cell(study: dict[str, Any], macroreps: int, **procedure: Any) -> Any:
    return hpcsel.run(hpcsel.Study(seed=1, macroreps=macroreps, procedure=procedure, **study))[0]


def rows() -> Iterator[list[str]]:
    for title, study, keys, macroreps in PROBLEMS:
        ours, certified = (cell(study, macroreps, name=n, **keys) for n in ("betting", "certified"))
        kn = cell(study, macroreps, name="kn", **keys) if "tolerance" in keys else None
        # A function's truth is unknown to hpcsel, but design 0 is the best.
        right = ours.coverage or ours.systems[0]["selected_share"]
        yield [
            title,
            f"{ours.mean_observations:,.0f} ± {ours.observations_se:,.0f}",
            f"{right:.3f}",
            f"{certified.mean_observations:,.0f}",
            f"{kn.mean_observations:,.0f}" if kn else "",
        ]


if __name__ == "__main__":
    describe_machine()
    print_table(["Problem", "`betting`", "Right", "`certified`", "KN"], rows())

"""The coverage of `certified` on outputs that are not normal, 0.02σ from the other answer."""

import math
from collections.abc import Iterator
from typing import Any

import hpcsel
from harness import describe_machine, print_table

GAP = 0.02
RARE = 0.01
MACROREPS = {1: 4000, 18: 1000, 100: 500}


def model(distribution: str, gaps: list[float]) -> dict[str, Any]:
    """Its means are so many standard deviations from RARE."""
    if distribution == "bernoulli":
        sd = math.sqrt(RARE * (1 - RARE))
        return {"means": [RARE + gap * sd for gap in gaps], "distribution": distribution}
    return {"means": [RARE + gap for gap in gaps], "variances": 1, "distribution": distribution}


def cell(distribution: str, gaps: list[float], **goal: Any) -> str:
    macroreps = MACROREPS[len(gaps)]
    table = {"model": model(distribution, gaps), "goal": goal, "procedure": {"name": "certified"}}
    study = hpcsel.Study(seed=1, macroreps=macroreps, **table)
    return f"{hpcsel.run(study).coverage:.3f}"


def rows() -> Iterator[list[str]]:
    for distribution in "exponential", "lognormal", "bernoulli":
        for k in MACROREPS:
            row = [
                cell(distribution, [side * GAP] * k, find="feasible", subject_to=f"y <= {RARE}")
                for side in (1, -1)
            ]
            for side, sense in (1, "minimize"), (-1, "maximize"):
                gaps = [side * GAP] * (k - 1) + [-side * GAP]
                row.append(cell(distribution, gaps, find="best", **{sense: "y"}) if k > 1 else "")
            yield [distribution, str(k), *row]


if __name__ == "__main__":
    describe_machine()
    print_table(
        ["Output", "k", "Means above", "Means below", "Least mean", "Greatest mean"], rows()
    )

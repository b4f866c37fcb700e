"""The experiments of Bang, Kim and Hong, with their procedure and with the default.

A cell of the default whose interval is not well clear of 0.90 is run ten times as often.
"""

from collections.abc import Iterator
from typing import Any

import hpcsel
from harness import describe_machine, print_table

CONFIDENCE, MACROREPS = 0.9, 1000
# Coverage and run length in the paper, from 50 macro-replications, by precision.
QUEUES = {
    ("exponential", 0.5): ("0.80 (60,068)", "0.98 (49,812)"),
    ("exponential", 0.8): ("0.84 (99,768)", "0.94 (55,440)"),
    ("exponential", 0.9): ("0.80 (172,348)", "0.82 (86,304)"),
    ("erlang", 0.5): ("0.88 (66,808)", "0.94 (50,346)"),
    ("erlang", 0.8): ("0.84 (76,784)", "0.94 (50,404)"),
    ("erlang", 0.9): ("0.86 (142,292)", "0.87 (88,698)"),
    ("uniform", 0.5): ("0.86 (62,300)", "1.00 (46,116)"),
    ("uniform", 0.8): ("0.86 (72,104)", "0.96 (51,040)"),
    ("uniform", 0.9): ("0.86 (142,588)", "0.94 (86,228)"),
}
INVENTORIES = {40: ("", ""), 60: ("0.92 (2,023)", "1.00 (1,220)"), 80: ("", "")}


def measure(model: dict[str, Any], precision: float, macroreps: int, **procedure: Any) -> Any:
    goal = {"find": "steady-state", "precision": precision, "confidence": CONFIDENCE}
    study = hpcsel.Study(seed=1, macroreps=macroreps, model=model, goal=goal, procedure=procedure)
    return hpcsel.run(study)[0]


def cell(result: Any) -> str:
    mark = "†" * (result.macroreps > MACROREPS)
    return f"{result.coverage:.3f}{mark} ({result.mean_observations:,.0f})"


def rows() -> Iterator[list[Any]]:
    problems = [
        (
            f"`mg1`, {service}, load {load}",
            {"builtin": "mg1", "service": service, "load": load},
            {},
            paper,
        )
        for (service, load), paper in QUEUES.items()
    ]
    problems += [
        (
            f"`inventory` (20, {top})",
            {"builtin": "inventory", "S": top},
            {"n0": 1000, "batches": 20},
            paper,
        )
        for top, paper in INVENTORIES.items()
    ]
    for column, precision in enumerate((0.075, 0.15)):
        for name, model, settings, paper in problems:
            bang = measure(model, precision, MACROREPS, name="bang", **settings)
            default = measure(model, precision, MACROREPS)
            if default.coverage_interval[0] < CONFIDENCE + 0.005:
                default = measure(model, precision, 10 * MACROREPS)
            yield [name, precision, paper[column], cell(bang), cell(default)]


if __name__ == "__main__":
    describe_machine()
    print_table(["Model", "Precision", "Paper", "`bang`", "`batch-means`"], rows())

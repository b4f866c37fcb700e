"""How often `confirmed` and `lee-park` find the right capacity, and at what cost."""

from collections.abc import Iterator
from typing import Any

import hpcsel
from harness import describe_machine, print_table

BAND = ["0.78 <= utilisation <= 0.85"]
TANDEM = {"builtin": "tandem", "service": [2.4, 3.3, 1.5]}


def mms(load: float, servers: int) -> dict[str, Any]:
    return {"builtin": "mms", "interarrival": 10, "service": 10 * load, "servers": servers}


def rows() -> Iterator[list[str]]:
    plan: list[tuple[str, dict[str, Any], list[str], dict[str, Any]]] = [
        (f"Load {load}, from {start}", mms(load, start), BAND, {})
        for load in (0.8, 8, 1)
        for start in (1, 15)
    ]
    two = ["utilisation <= 0.85", "wait <= 5"]
    plan += [(f"Load 8, two targets, from {start}", mms(8, start), two, {}) for start in (1, 30)]
    plan += [
        (f"Three stations, from {start}", TANDEM | {"servers": start}, ["wait <= 2.3"], {})
        for start in (1, 12)
    ]
    plan += [
        (f"Load 0.8, from 15{text}", mms(0.8, 15), BAND, {"name": "lee-park", "detector": on})
        for on, text in ((True, ""), (False, ", no detector"))
    ]
    for name, model, targets, procedure in plan:
        goal = {"find": "capacity", "subject_to": targets}
        study = hpcsel.Study(seed=1, macroreps=1000, model=model, goal=goal, procedure=procedure)
        result = hpcsel.run(study)[0]
        commonest = result.answers[0]["answer"]
        yield [
            f"`{result.procedure}`",
            name,
            ", ".join(map(str, commonest.values())) if commonest else "none",
            f"{result.coverage:.3f}",
            f"{sum(own['share'] for own in result.answers if own['answer'] is None):.3f}",
            f"{result.observation_quantiles['0.5']:,}",
        ]


if __name__ == "__main__":
    describe_machine()
    header = "Procedure", "Case", "Commonest answer", "Right", "No answer", "Median customers"
    print_table(header, rows())

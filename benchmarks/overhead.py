"""What hpcsel adds to a run: of a trivial function, and of a trivial program."""

import os
import statistics
import subprocess
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

import hpcsel
from harness import describe_machine, print_table, timed

REPEATS = 7
DESIGNS = {"mean": [0.02 * i for i in range(-10, 10)]}
BEST = {"find": "best", "minimize": "y"}
FEASIBLE = {"find": "feasible", "subject_to": "y <= 0.01"}
PROCEDURES = {
    "`betting`, best": (BEST, {"cap": 10_000}),
    "`certified`, best": (BEST, {"name": "certified", "cap": 10_000}),
    "`ue`": (BEST, {"name": "ue", "budget": 30_000, "batch": 30}),
    "`kn`": (BEST, {"name": "kn", "tolerance": 0.04}),
    "`fdp`": (FEASIBLE, {"name": "fdp", "tolerance": 0.04}),
}


def plain(design: Any, rng: np.random.Generator) -> float:
    return design["mean"] + rng.standard_normal()


def by_globals(design: Any, rng: np.random.Generator) -> float:
    return design["mean"] + np.random.standard_normal()


def seconds_a_run(study: hpcsel.Study, workers: int) -> float:
    """With a journal."""
    with tempfile.TemporaryDirectory() as out:
        (result,) = hpcsel.run(study, workers=workers, out=out)
    if isinstance(result, hpcsel.Performance):
        return result.seconds / (result.macroreps * result.mean_observations)
    return result.seconds / result.observations


def own_cost(function: Any) -> float:
    """A plain function's microseconds in a plain loop. A compiled one's are next to none."""
    rng, design = np.random.default_rng(), {"mean": 0.0}
    if function not in (plain, by_globals):
        return 0.0
    return 10 * timeit.timeit(lambda: function(design, rng), number=10**5)


def function_rows() -> Iterator[list[str]]:
    jitted = numba.njit(plain)
    for name, function, workers, macroreps in (
        ("One worker", plain, 1, None),
        ("Two workers", plain, 2, None),
        ("One worker, global generator", by_globals, 1, None),
        ("`@njit`, 200 macro-replications, one worker", jitted, 1, 200),
    ):
        row = [name]
        for goal, procedure in PROCEDURES.values():
            table = {"model": {"python": function}, "designs": DESIGNS, "macroreps": macroreps}
            study = hpcsel.Study(**table, goal=goal, procedure=procedure)
            added = [
                1e6 * seconds_a_run(study, workers) - own_cost(function) for _ in range(REPEATS)
            ]
            row.append(f"{statistics.median(added):.2f}")
        yield row


def program_rows() -> Iterator[list[str]]:
    Path("server.sh").write_text("while read -r line; do echo 1; done")
    Path("input").write_text("{mean} {seed}")
    echo = ["echo", "{seed}"]
    models = {
        "Once a run": {"command": echo, "env": {"MEAN": "{mean}"}},
        "With a template, a slot and ports": {
            "command": echo,
            "inputs": {"input": "input"},
            "env": {"PLACE": "{slot} {port}"},
        },
        "Persistent": {"command": ["sh", "server.sh"], "persistent": True},
    }
    for name, model in models.items():
        procedure = {"name": "equal", "budget": 1000}
        study = hpcsel.Study(model=model, designs=DESIGNS, goal=BEST, procedure=procedure)
        pairs = []
        for _ in range(REPEATS):
            _, own = timed(
                lambda: [subprocess.run(echo, stdout=subprocess.PIPE) for _ in range(1000)]
            )
            pairs.append((0 if model.get("persistent") else own, 1e3 * seconds_a_run(study, 1)))
        own, ours = map(statistics.median, zip(*pairs, strict=True))
        yield [name, f"{own:.2f}" if own else "", f"{ours:.2f}", f"{ours - own:.2f}"]


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        print_table(["Microseconds added to a run", *PROCEDURES], function_rows())
        header = "Milliseconds a run", "Baseline: `subprocess.run`", "hpcsel", "Added"
        print_table(header, program_rows())

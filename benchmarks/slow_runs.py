"""The network study's 1,780 runs of half a second, on 64 workers.

The simulators only wait, so two cores can stand for 64. Each also gives its wait as an output.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import describe_machine, launch, print_table, timed

WORKERS = 64
STUDY = """
designs.i = { from = 1, to = 65 }
goal = { find = "best", minimize = "delay", subject_to = ["pdr >= 0.85"], confidence = 0.99 }
procedure = { name = "ue", n0 = 10, batch = 30, budget = 1780 }
"""
MODELS = {
    "program": 'model.command = ["./network", "{i}", "{seed}"]',
    "function": 'model.python = "network.py:simulate"',
}
FUNCTION = """
import math, os, time

def simulate(design, rng):
    i, variance = design["i"], math.log(1 + 0.25**2)
    wait = 0.5 * rng.lognormal(-variance / 2, math.sqrt(variance))
    if "NO_WAIT" not in os.environ:
        time.sleep(wait)
    pdr = rng.normal(0.85 + 0.002 * (i - 10.5), 0.01)
    return {"delay": rng.normal(i, 6), "pdr": pdr, "wait": wait}
"""
OTHER_PROCEDURES = {
    "`ocba`": ["procedure.name=ocba"],
    "`certified`": ["procedure={name='certified',budget=3000}", "goal.confidence=0.9"],
    "`betting`": ["procedure={name='betting',budget=3000}", "goal.confidence=0.9"],
    "`iz`": ["procedure={name='iz',budget=3000,tolerance={delay=3,pdr=0.005}}"],
}
FDP = """
designs.i = { from = 1, to = 65 }
goal = { find = "feasible", subject_to = ["pdr >= 0.85"] }
procedure = { name = "fdp", n0 = 10, tolerance = 0.005 }
"""


def run(command: list[str], **environment: str) -> tuple[dict[str, Any], str, float]:
    with tempfile.TemporaryDirectory() as out:
        done, wall = timed(
            lambda: subprocess.run(
                [*command, f"--out={out}"],
                env=os.environ | environment,
                capture_output=True,
                text=True,
            )
        )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["results"][0], done.stderr, wall


def measure(study: str, backend: str, settings: list[str]) -> list[str]:
    overrides = [f"--set={text}" for text in ("seed=1", *settings)]
    serial, _, _ = run([*launch("local", 1, study), *overrides], NO_WAIT="1")
    entry, messages, wall = run([*launch(backend, WORKERS, study), *overrides])
    assert entry | {"seconds": 0} == serial | {"seconds": 0}, "not the serial result"
    summed = sum(design["n"] * design["mean"]["wait"] for design in entry["designs"])
    spare = re.search(r"Unused runs: (\d+) .* (\d+) more", messages)
    unused = sum(map(int, spare.groups())) / entry["observations"] if spare else 0
    speed_ups = f"{summed / entry['seconds']:.1f}×", f"{summed / wall:.1f}×"
    return [f"{entry['observations']:,}", *speed_ups, f"{unused:.0%}"]


def rows(chosen: list[str]) -> Iterator[list[str]]:
    plan = [
        ("`ue`", model, backend, []) for model in MODELS for backend in ("local", "dask", "mpi")
    ]
    plan.append(("`ue`, not running ahead", "program", "local", ["model.run_ahead=false"]))
    plan += [(name, "program", "local", settings) for name, settings in OTHER_PROCEDURES.items()]
    plan.append(("`fdp`", "program", "local", []))
    for procedure, model, backend, settings in plan:
        if all(word in f"{procedure} {model} {backend}" for word in chosen):
            Path("study.toml").write_text(MODELS[model] + (FDP if procedure == "`fdp`" else STUDY))
            yield [procedure, model, backend, *measure("study.toml", backend, settings)]


if __name__ == "__main__":
    describe_machine()
    source = Path(__file__).absolute().with_name("waiting_network.c")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        subprocess.run(["cc", "-O2", "-o", "network", source, "-lm"], check=True)
        Path("network.py").write_text(FUNCTION)
        header = "Procedure", "Simulator", "Backend", "Runs", "Speed-up"
        print_table([*header, "With start-up", "Unused runs"], rows(sys.argv[1:]))

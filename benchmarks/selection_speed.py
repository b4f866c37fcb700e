"""The speed and the peak memory of selection on one core, beside NumPy's bare normal variates."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harness import HPCSEL, describe_machine, pin_to_one_core, print_table, timed

SLIPPAGE = """
model = { builtin = "slippage", gap = 0.25 }
goal = { find = "best", minimize = "y" }
procedure.tolerance = 0.25
"""
TURNS = 3
SIZES = [
    ("kn", 10**3, 100),
    ("kn", 10**4, 1),
    ("gsp", 10**6, 1),
    ("knockout", 10**6, 1),
    ("certified", 10**6, 1),
    ("betting", 10**6, 1),
]


def numpy_rate() -> float:
    rng, out = np.random.default_rng(1), np.empty(10**5)
    return 3 * 10**7 / timed(lambda: [rng.standard_normal(out=out) for _ in range(300)])[1]


def row(label: str, *arguments: str) -> list[str]:
    command, turns = [*HPCSEL, "run", *arguments, "--json"], []
    for _ in range(TURNS):
        baseline = numpy_rate()
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        (result,) = json.load(process.stdout)["results"]
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1024  # the first may compile
        rate = result["mean_observations"] * result["macroreps"] / result["seconds"]
        turns.append((result["seconds"], rate / 1e6, 2 * rate / (baseline + numpy_rate())))
    seconds, rate, ratio = np.median(turns, axis=0)
    cost = [f"{result['macroreps']:,}", f"{result['mean_observations']:,.0f}"]
    return [label, *cost, f"{seconds:.2g}", f"{rate:.1f}", f"{ratio:.2f}×", f"{peak:.0f}"]


def rows(study: Path) -> Iterator[list[str]]:
    study.write_text(SLIPPAGE)
    for name, k, macroreps in SIZES:
        settings = f"procedure.name={name}", f"model.k={k}", f"macroreps={macroreps}"
        yield row(f"`{name}`, k = {k:,}", str(study), *(f"--set={own}" for own in settings))
    for name in "ue", "critical-pairs":
        yield row(f"`warship`, `{name}`", "--example=warship", f"--set=procedure.name={name}")


if __name__ == "__main__":
    describe_machine()
    pin_to_one_core()
    with tempfile.TemporaryDirectory() as folder:
        header = ["Work", "Macroreps", "Runs each", "Seconds", "Millions a second", "Against NumPy"]
        print_table([*header, "Peak MB"], rows(Path(folder, "study.toml")))

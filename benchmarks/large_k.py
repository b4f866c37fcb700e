"""The time for each observation, and the peak memory, from a thousand systems to 10^8."""

import json
import os
import statistics
import subprocess
from collections.abc import Iterator

from harness import HPCSEL, describe_machine, pin_to_one_core, print_table

POWERS = range(3, 9)
SWEEPS = 3


def measure(k: int, macroreps: int) -> tuple[dict[str, float], float]:
    """Nanoseconds an observation by procedure, and the process's peak megabytes."""
    settings = [f"--set=model.k={k}", f"--set=macroreps={macroreps}"]
    command = [*HPCSEL, "run", "--example=large-k", *settings, "--json"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    results = json.load(process.stdout)["results"]
    times = {
        r["procedure"]: 1e9 * r["seconds"] / (r["mean_observations"] * macroreps) for r in results
    }
    return times, os.wait4(process.pid, 0)[2].ru_maxrss / 1024


def rows() -> Iterator[list[str]]:
    measure(1000, 1)  # compiles
    # Whole sweeps alternate, so that a slow minute on the machine touches every size.
    sweeps = [{p: measure(10**p, max(1, 10 ** (7 - p))) for p in POWERS} for _ in range(SWEEPS)]
    for power in POWERS:
        row = [f"10^{power}"]
        for name in "fdp", "certified":
            own, base = (statistics.median(s[p][0][name] for s in sweeps) for p in (power, 5))
            row += [f"{own:.2f}", f"{own / base:.2f}"]
        yield [*row, f"{max(sweep[power][1] for sweep in sweeps):.0f}"]


if __name__ == "__main__":
    describe_machine()
    pin_to_one_core()
    print_table(
        ["Systems", "`fdp`, ns", "Against 10^5", "`certified`, ns", "Against 10^5", "Peak MB"],
        rows(),
    )

"""The time for each observation, and the peak memory, from a thousand systems to 10^8."""

import json
import os
import subprocess
from collections.abc import Iterator

from harness import HPCSEL, describe_machine, pin_to_one_core, print_table

POWERS = range(3, 9)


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
    sizes = {power: measure(10**power, max(1, 10 ** (7 - power))) for power in POWERS}
    for power, (times, peak) in sizes.items():
        yield [f"{10**power:,}", f"{times['fdp']:.2f}", f"{times['certified']:.2f}", f"{peak:.0f}"]


if __name__ == "__main__":
    describe_machine()
    pin_to_one_core()
    print_table(["Systems", "`fdp`, ns", "`certified`, ns", "Peak MB"], rows())

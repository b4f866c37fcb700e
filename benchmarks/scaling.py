"""Two workers against one on each backend, beside two independent processes."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import GOAL_TOML, describe_machine, launch, print_table

# Each takes about 10 s on one core.
STUDIES = {
    "Compiled": 'model.builtin = "eighteen"\nmacroreps = 200000\nprocedure.name = "certified"',
    "Python, 8 ms a run": 'model.python = "model.py:simulate"\ndesigns.i = { from = 1, to = 60 }',
}
# It burns a fixed CPU time, so that the machine's changing speed stays out of the figures.
MODEL = """
import time
def simulate(design, rng):
    end = time.thread_time() + 0.008
    while time.thread_time() < end:
        sum(range(1000))
    return rng.normal((-1) ** design["i"])
"""


def seconds(*commands: list[str]) -> float:
    """The mean time of the work, for commands that run together."""
    processes = [
        subprocess.Popen(c, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) for c in commands
    ]
    times = [json.loads(p.communicate()[0])["results"][0]["seconds"] for p in processes]
    return sum(times) / len(times)


def rows() -> Iterator[list[str]]:
    for label, study in STUDIES.items():
        Path("study.toml").write_text(GOAL_TOML + study)
        for backend in "local", "dask", "mpi":
            alone = launch("local", 1, "study.toml")
            one, two = (seconds(launch(backend, n, "study.toml")) for n in (1, 2))
            apart = seconds(alone, alone) / 2
            yield [label, backend, f"{one:.1f}", f"{one / two:.2f}×", f"{apart / two:.2f}"]


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("model.py").write_text(MODEL)
        header = (
            "Job",
            "Backend",
            "One worker, s",
            "Two workers",
            "Against two independent processes",
        )
        print_table(header, rows())

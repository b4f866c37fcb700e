"""Twenty small answers on 64 workers whose simulator only waits: as a sweep, and one by one."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from harness import describe_machine, launch, print_table, timed

CASES, WORKERS, SECONDS = 20, 64, 0.5
STUDY = """
model.command = ["sh", "-c", "sleep 0.5; echo $(({x} + {seed} % 100))"]
outputs.y.normal = true
goal = { find = "best", minimize = "y" }
"""
PROBLEMS = {
    "2 designs, far apart": "designs.x = [0, 100]",
    "3 designs": "designs.x = [0, 40, 80]",
}


def run(*settings: str) -> tuple[list[dict], float]:
    with tempfile.TemporaryDirectory() as out:
        command = [*launch("local", WORKERS, "study.toml"), f"--out={out}", *settings]
        done, wall = timed(lambda: subprocess.run(command, capture_output=True, check=True))
    return json.loads(done.stdout)["results"], wall


def row(name: str, designs: str) -> list[str]:
    Path("study.toml").write_text(f"{STUDY}{designs}\nsweep.seed = {list(range(CASES))}")
    alone = [run(f"--set=seed={seed}") for seed in range(CASES)]
    together, wall = run()
    assert [own["designs"] for own in together] == [own[0]["designs"] for own, _ in alone]
    apart = sum(own[0]["seconds"] for own, _ in alone)
    # The longest case spans the whole sweep, since they all start at once.
    longest = max(own["seconds"] for own in together)
    commands = sum(seconds for _, seconds in alone)
    runs = sum(own["observations"] for own in together)
    ratios = f"{apart / longest:.1f}×", f"{commands / wall:.1f}×"
    busy = f"{runs * SECONDS / WORKERS / longest:.0%}"
    return [name, f"{runs:,}", f"{apart:.1f}", f"{longest:.1f}", busy, *ratios]


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        header = ["Each case", "Runs in all", "One by one, s", "As a sweep, s", "Workers busy"]
        print_table([*header, "Speed-up", "With start-up"], (row(*own) for own in PROBLEMS.items()))

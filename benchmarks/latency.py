"""How long a user waits: for help, for the first compilation, for a small study, after Ctrl-C."""

import compileall
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import hpcsel
import hpcsel_kernels
from harness import GOAL_TOML, HPCSEL, describe_machine, print_table, timed

FDP = "procedure={name='fdp',tolerance=0.2}"


def seconds(command: list[str], repeats: int = 5) -> str:
    times = [
        timed(lambda: subprocess.run(command, capture_output=True, check=True))[1]
        for _ in range(repeats)
    ]
    return f"{statistics.median(times):.2f}"


def first(command: list[str]) -> str:
    """With nothing in the compile cache."""
    os.environ["HPCSEL_CACHE_DIR"] = tempfile.mkdtemp(dir=os.getcwd())
    return seconds(command, 1)


def after_ctrl_c() -> str:
    times = []
    for _ in range(3):
        process = subprocess.Popen(
            [*HPCSEL, "run", "tie.toml"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        time.sleep(3)
        process.send_signal(signal.SIGINT)
        status, took = timed(process.wait)
        assert status == 130
        times.append(took)
    return f"{max(times):.2f}"


if __name__ == "__main__":
    describe_machine()
    for package in hpcsel, hpcsel_kernels:  # as pip does, but not for an editable install
        compileall.compile_dir(package.__path__[0], quiet=2)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("small.toml").write_text(GOAL_TOML + 'model.builtin = "eighteen"')
        Path("tie.toml").write_text(
            GOAL_TOML + "model = { means = [0], variances = 1 }\nprocedure.cap = 1e12"
        )
        small, queue = [*HPCSEL, "run", "small.toml"], [*HPCSEL, "run", "--example", "queue"]
        network = [*HPCSEL, "run", "--example", "network", "--set", "macroreps=1"]
        print_table(
            ["Wait", "Seconds"],
            [
                [
                    'Baseline: `python -c "import numba"`',
                    seconds([sys.executable, "-c", "import numba"]),
                ],
                ["`hpcsel --help`", seconds([*HPCSEL, "--help"])],
                ["First study of normal systems, with its compilation", first(small)],
                ["First study of a Python function, with its compilation", first(queue)],
                ["First selection, with its compilation", first(network)],
                ["First `fdp`, with its compilation", first([*small, "--set", FDP])],
                ["18 normal systems, once compiled", seconds(small)],
                [
                    "The same with 100 macro-replications",
                    seconds([*small, "--set", "macroreps=100"]),
                ],
                ["The `queue` example, once compiled", seconds(queue)],
                ["From Ctrl-C in a kernel to the exit", after_ctrl_c()],
            ],
        )

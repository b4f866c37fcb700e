"""What the benchmarks share."""

import math
import os
import platform
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numba

import hpcsel

HPCSEL = [sys.executable, "-m", "hpcsel"]
DELTA = 1 / math.sqrt(20)
GOAL = {"find": "feasible", "subject_to": ["y <= 0"]}
GOAL_TOML = 'goal = { find = "feasible", subject_to = ["y <= 0"] }\n'


def describe_machine() -> None:
    from llvmlite import binding

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    print(
        f"{name} ({binding.get_host_cpu_name()}), {os.cpu_count()} CPUs, "
        f"Python {platform.python_version()}, Numba {numba.__version__}\n"
    )


def pin_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def measure(model: dict[str, Any], macroreps: int, **procedure: Any) -> Any:
    study = hpcsel.Study(seed=1, macroreps=macroreps, model=model, goal=GOAL, procedure=procedure)
    return hpcsel.run(study, workers=1)[0]


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """In Markdown, a row as soon as it is measured."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def ranks(count: int) -> list[str]:
    beside = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
    return [beside or "mpiexec", "-n", str(count)]


def launch(backend: str, workers: int, study: str) -> list[str]:
    run = [*HPCSEL, "run", study, "--json", f"--backend={backend}", f"--workers={workers}"]
    return [*ranks(workers), *run] if backend == "mpi" else run

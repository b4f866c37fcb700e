"""What the driver spends on a task, with many workers that only wait.

The tasks are the real ones for macro-replications of the 18-system problem, but they sleep
and return a value made earlier. The driver schedules, journals and merges them as ever.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from hpcsel import backends
from hpcsel.backends.base import Task

WORKERS = 2, 64, 256
TASKS_EACH = 4
# What a waiting worker takes, with room to spare.
MEGABYTES = {"local": 1, "dask": 70, "mpi": 70}
# MPICH spins as it starts and ends, and hundreds of ranks would leave each other no CPU.
YIELDING = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}


@dataclass
class Waiting(Task):
    compiled = True

    pickled_task: bytes
    value: Any
    seconds: float

    def run(self) -> Any:
        time.sleep(self.seconds)
        return self.value


def measure(backend: Any) -> dict[str, float]:
    import pickle

    import hpcsel
    from hpcsel.questions.feasibility.normal import NormalMacroreps
    from hpcsel.replication.macroreps import Tally
    from hpcsel.replication.progress import Progress
    from hpcsel.replication.scheduler import PendingTasks, Scheduler, Work
    from hpcsel.store.journal import Journal

    goal = {"find": "feasible", "subject_to": "y <= 0"}
    table = {"model": {"builtin": "eighteen"}, "procedure": {"name": "certified"}}
    (case,) = hpcsel.Study(seed=1, goal=goal, **table)._cases
    real = NormalMacroreps(case.setup, stop=20000)
    pickled, value, tally = pickle.dumps(real), real.run(), Tally()

    def take(start: int, stop: int, value: Any) -> None:
        nonlocal tally
        tally += Tally(**value)

    with tempfile.TemporaryDirectory() as folder:
        scheduler = Scheduler(backend, Journal(Path(folder)), Progress())
        scheduler.prepare(Waiting(b"", None, 0))
        length = PendingTasks(backend, scheduler.on_return).task_seconds
        cpu = {}
        # Tasks that take no time keep the driver busy. Real lengths show if it keeps up.
        for wait, count in (0, 1000), (length, TASKS_EACH * backend.workers):
            began, began_cpu = time.perf_counter(), time.process_time()
            scheduler.cover(
                Work(
                    str(wait),
                    count,
                    "",
                    lambda *_, wait=wait: Waiting(pickled, value, wait),
                    take,
                    most=1,
                )
            )
            cpu[wait] = (time.process_time() - began_cpu) / count
        busy = TASKS_EACH * length / (time.perf_counter() - began)
    return {"cost": cpu[0], "length": length, "busy": busy}


def rows() -> Iterator[list[str]]:
    from harness import ranks
    from hpcsel.replication.scheduler import LONGEST_TASK_SECONDS

    for backend, megabytes in MEGABYTES.items():
        for workers in WORKERS:
            if workers * megabytes * 2**20 > psutil.virtual_memory().available:
                yield [backend, str(workers), "too little memory", "", "", ""]
                continue
            command = [
                sys.executable,
                "-c",
                f"import driver_cost; driver_cost.lead({backend!r}, {workers})",
            ]
            launcher = ranks(workers) if backend == "mpi" else []
            environment = os.environ | {"PYTHONPATH": str(Path(__file__).absolute().parent)}
            if workers > 32 * psutil.cpu_count():
                environment |= YIELDING
            found = json.loads(subprocess.check_output([*launcher, *command], env=environment))
            limit = LONGEST_TASK_SECONDS / found["cost"]
            yield [
                backend,
                str(workers),
                f"{found['cost'] * 1e3:.2f}",
                f"{found['length']:.2f}",
                f"{found['busy']:.0%}",
                f"{float(f'{limit:.2g}'):,.0f}",
            ]


def lead(name: str, workers: int) -> None:
    backend = backends.connect(name, workers)

    def work() -> None:
        # A second of waiting is at the mercy of this machine.
        found = [measure(backend)]
        found += [measure(backend) for _ in range(4 * (found[0]["length"] < 0.5))]
        print(json.dumps({key: statistics.median(own[key] for own in found) for key in found[0]}))

    backend.lead(work)


if __name__ == "__main__":
    from harness import describe_machine, print_table

    describe_machine()
    header = (
        "Backend",
        "Workers",
        "Driver's CPU a task, ms",
        "Task, s",
        "Workers busy",
        "Limit in cores (projection)",
    )
    print_table(header, rows())

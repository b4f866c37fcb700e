"""Small simulators that are programs, and the studies that drive them."""

import functools
import importlib.util
import json
import random
import shutil
import sys
from pathlib import Path

import pytest

import hpcsel
from hpcsel.models.forward.seeds import seed_of
from support import is_running, wait_until

MPIEXEC = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which("mpiexec")
# Debian's Open MPI. mpi4py would load the MPICH beside it, and tests may run as root.
OPEN_MPI = shutil.which("mpiexec.openmpi")
OPEN_MPI_VARIABLES = {
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}
needs_open_mpi = pytest.mark.skipif(not OPEN_MPI, reason="apt-get install openmpi-bin libpmix-dev")


def _engines(workers):
    """Each one's launcher and options."""
    return {
        "local": ((), [f"--workers={workers}"]),
        "dask": ((), ["--backend=dask", f"--workers={workers}"]),
        "mpi": ((MPIEXEC, "-n", str(workers)), []),
    }


ENGINES, SMALL_ENGINES = _engines(4), _engines(2)  # each worker takes a second to start
needs_mpi = pytest.mark.skipif(not MPIEXEC, reason="needs mpiexec")
DISTRIBUTED = (
    pytest.param("dask", marks=pytest.mark.slow),
    pytest.param("mpi", marks=[needs_mpi, pytest.mark.slow]),
)
engines = pytest.mark.parametrize("engine", ["local", *DISTRIBUTED])

PYTHON = ["{python}", "-S"]  # which starts in 10 ms
# `note` appends a line to a file beside the program.
PRELUDE = """\
import _random, os, sys, time
HERE = os.path.dirname(__file__)
def note(name, *words):
    with open(f"{HERE}/{name}", "a") as file:
        file.write(" ".join(map(str, words)) + "\\n")
mean, seed = float(sys.argv[1]), int(sys.argv[2])
y = mean + _random.Random(seed).random() - 0.5
note("calls", mean, seed)
"""
TOML = """
model.command = ["{python}", "-S", "sim.py", "{mean}", "{seed}"]
designs.mean = [0, 0.1, 2]
goal = { find = "best", minimize = "y" }
procedure = { name = "ue", n0 = 3, batch = 2, budget = 21 }
"""
MEANS = [0, 0.1, 2]


def needs_package(name):
    return pytest.mark.skipif(not importlib.util.find_spec(name), reason=f"pip install {name}")


def write(body="print(y)", settings=""):
    Path("sim.py").write_text(PRELUDE + body + "\n")
    Path("study.toml").write_text(TOML + settings)
    return "study.toml"


def solve(body="print(y)", workers=1, out=None, **overrides):
    """Overrides are keys of [model], or else dotted paths."""
    paths = {k if k.startswith(_TABLES) else f"model.{k}": v for k, v in overrides.items()}
    return hpcsel.run(hpcsel.Study.load(write(body), paths), workers=workers, out=out)[0]


_TABLES = "goal", "procedure", "designs", "outputs", "seed", "macroreps"


def seed_at(design, index, k=3):
    return seed_of(0, 0, k, design, 0, index)


def value_at(design, index):
    return MEANS[design] + random.Random(seed_at(design, index)).random() - 0.5


@functools.cache
def expected():
    """The designs of TOML's answer, from the same runs made here."""
    loop = hpcsel.AskTell({"mean": MEANS}, minimize="y", procedure="ue", n0=3, batch=2, budget=21)
    while not loop.done:
        for run in loop.ask():
            loop.tell(run, value_at(run.design, run.index))
    return json.loads(json.dumps(loop.result().to_dict()["designs"]))


def notes(name):
    return (
        [line.split() for line in Path(name).read_text().splitlines()]
        if Path(name).exists()
        else []
    )


def assert_all_ended(name="pids", seconds=0):
    pids = [pid for line in notes(name) for pid in line]
    assert pids
    wait_until(lambda: not any(map(is_running, pids)), seconds)

"""The checks that every backend must pass.

They are drawn from BACKENDS. A new one needs a line here only if a launcher must start it.
"""

import json
import os
import sys
from pathlib import Path

import pytest

import backend_trials
import studies
from backend_trials import WORKERS
from hpcsel.backends import BACKENDS
from programs import MPIEXEC, OPEN_MPI, OPEN_MPI_VARIABLES, needs_open_mpi
from support import started, timeless

_OPEN_MPI = "env", *map("=".join, OPEN_MPI_VARIABLES.items()), OPEN_MPI
LAUNCHERS = {"mpi": (MPIEXEC or "mpiexec", "-n", WORKERS), "mpi-open": (*_OPEN_MPI, "-n", WORKERS)}
both_kinds = pytest.mark.parametrize("kind", ["python", "compiled"])


def tried(backend, folder, *paths):
    """What `backend_trials` saw on a backend."""
    program = sys.executable, "-c", "import backend_trials; backend_trials.main()"
    places = [str(Path(backend_trials.__file__).parent), *sys.path]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(places)}
    words = *LAUNCHERS.get(backend, ()), *program, backend.partition("-")[0], *paths
    with started(*words, cwd=folder, env=env) as process:
        _, messages = process.communicate(timeout=280)
    assert process.returncode == 0, messages
    return json.loads((folder / "seen.json").read_text())


SLOW_TO_START = "dask", "mpi"
BY_SPEED = [
    pytest.param(own, marks=[pytest.mark.slow] * (own in SLOW_TO_START)) for own in BACKENDS
]
BY_SPEED.append(pytest.param("mpi-open", marks=[pytest.mark.slow, needs_open_mpi]))


@pytest.fixture(scope="module", params=BY_SPEED)
def seen(request, tmp_path_factory):
    return tried(request.param, tmp_path_factory.mktemp("interface"))


def test_it_has_the_workers_that_were_asked_for(seen):
    assert seen["workers"] == WORKERS


@both_kinds
def test_each_task_gives_its_own_value(seen, kind):
    assert seen["values"][kind] == [[2**-power for power in range(8)]]


@pytest.mark.parametrize(
    "seen", [own for own in BY_SPEED if own.values != ("dask",)], indirect=True
)
def test_short_tasks_pass_a_long_one(seen):
    """Dask's scheduler decides that for itself."""
    assert set(seen["balance"]) == {1}


@both_kinds
def test_an_exception_comes_back_and_the_workers_go_on(seen, kind):
    assert seen["exceptions"][kind] == ["ZeroDivisionError('division by zero')"] * 3 + [0.5]


@both_kinds
def test_a_running_task_is_cancelled_and_its_worker_is_freed(seen, kind):
    assert seen["cancellation"][kind] == ["cancelled"] * 2 * WORKERS


def test_broadcasts_reach_every_busy_worker_once_and_in_order(seen):
    assert seen["broadcast"] == [["first", "second"]] * WORKERS


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_the_short_studies_give_the_serial_result(backend, tmp_path):
    paths = {name: studies.write(name) for name in studies.SHORT}
    found = tried(backend, tmp_path, *paths.values())
    for name, path in paths.items():
        assert timeless(found[path]) == studies.expected(name), name

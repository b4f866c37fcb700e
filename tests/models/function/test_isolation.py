"""A function that crashes, runs out of memory or hangs in C, on every backend and with no key."""

import json
import os
import re
import time
from pathlib import Path

import pytest
import threadpoolctl

import hpcsel
import programs
from commands import command_here
from hpcsel.replication import dispatch
from support import command, json_here, json_of, timeless

FATES = {
    "crash": "ctypes.string_at(0)",
    # Linux kills a process that takes too much, and a limit makes it fail to get it.
    "killed": "os.kill(os.getpid(), 9)",
    "no memory": "resource.setrlimit(resource.RLIMIT_AS, (2**33,) * 2); bytes(2**34)",
    "hang": "ctypes.PyDLL(None).sleep(600)",  # which holds the GIL
}
MODEL = """
import ctypes, os, resource, time
def simulate(design, rng):
    y = rng.normal(0.7)
    {trouble}
    print(y, file=open("calls", "a"))
    time.sleep(0.02)
    return y
"""
STUDY = """
model.python = "model.py:simulate"
goal = { find = "feasible", subject_to = "y <= 0" }
procedure = { name = "fdp", tolerance = 0.3, n0 = 5 }
"""


def run(engine, *arguments, engines=programs.SMALL_ENGINES):
    launcher, options = engines[engine]
    return command("run", "study.toml", *options, *arguments, "--json", launcher=launcher)


def serial(trouble, *fates):
    """The answer and the runs that it takes. From then on, the trouble comes with `known`."""
    choice = "\n    ".join(
        f"if os.path.exists('known') and {trouble.format(fate=fate)}: {FATES[fate]}"
        for fate in fates
    )
    Path("model.py").write_text(MODEL.format(trouble=choice)), Path("study.toml").write_text(STUDY)
    answer = timeless(hpcsel.run("study.toml", workers=1).to_dict()["results"])
    return answer, Path("calls").rename("known").read_text().split()


@programs.engines
def test_a_needed_run_that_dies_is_named_and_the_others_are_kept(engine):
    answer, runs = serial("os.path.exists('{fate}') and str(y) == open('{fate}').read()", *FATES)
    for index, fate, told in (
        (5, "crash", "SIGSEGV"),
        (7, "killed", "SIGKILL.* memory"),
        (9, "no memory", "MemoryError"),
    ):
        Path(fate).write_text(runs[index])
        done = run(engine, f"--out=out-{index}")
        assert done.returncode == 1
        assert re.search(rf"run {index} of design 0 .*{told}", done.stderr), done.stderr
        assert ("It ran on" in done.stderr) == (engine != "local")
        Path(fate).unlink(), Path("calls").unlink(missing_ok=True)
    Path("calls").touch()
    assert json_here("run", "study.toml", "--out=out-9", "--workers=1") == answer
    assert set(Path("calls").read_text().split()).isdisjoint(runs[:9])


@programs.engines
@pytest.mark.slow
def test_a_crash_within_a_macro_replication_is_named(engine):
    serial("y > 2.2", "crash")
    done = run(engine, "--set=macroreps=8")
    assert done.returncode == 1
    repeat = re.search(r"run \d+ of design 0 .*SIGSEGV.*--repeat (\S+)", done.stderr, re.DOTALL)
    assert repeat, done.stderr
    assert "SIGSEGV" in command_here("check", "study.toml", "--repeat", repeat[1]).stderr


@pytest.mark.parametrize("fate", ["crash", "hang"])
@programs.engines
def test_a_run_made_ahead_neither_ends_a_study_nor_holds_it(engine, fate):
    answer, _ = serial(
        "str(y) not in open('known').read() and not open('ahead', 'w').close()", fate
    )
    done = run(engine, engines=programs.ENGINES)
    assert done.returncode == 0, done.stderr
    assert timeless(json.loads(done.stdout)["results"]) == answer
    assert Path("ahead").exists()


def test_a_needed_run_that_hangs_is_named(monkeypatch, caplog):
    def simulate(design, rng):
        while design["i"] == 1 and not Path("told").exists():
            time.sleep(0.05)
        return rng.normal(9 * design["i"])

    monkeypatch.setattr(dispatch, "_PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(
        caplog.handler, "filter", lambda one: "No run" in one.msg and not Path("told").touch()
    )
    hpcsel.best(simulate, {"i": [0, 1]}, minimize="y", workers=2)
    assert "run 0 of design 1 {'i': 1}" in caplog.text


THREADS = """
import numpy, os, threadpoolctl
def simulate(design, rng):
    (blas, *_) = (own["num_threads"] for own in threadpoolctl.threadpool_info())
    return {"y": rng.normal(5), "blas": blas, "omp": int(os.environ["OMP_NUM_THREADS"])}
"""


@pytest.mark.parametrize("engine", ["inline", *programs.DISTRIBUTED])
def test_a_function_has_its_cores_on_every_worker(engine, monkeypatch):
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    Path("model.py").write_text(THREADS), Path("study.toml").write_text(STUDY)
    launcher, options = programs.SMALL_ENGINES.get(engine, ((), ["--workers=1"]))
    options = *options, "--set=designs.i=[1, 2, 3, 4]"
    for cpus in 1, 2:
        arguments = "run", "study.toml", *options, f"--set=model.cpus={cpus}"
        (entry,) = json_of(*arguments, launcher=launcher)
        seen = {(own["mean"]["blas"], own["mean"]["omp"]) for own in entry["designs"]}
        assert seen == {(min(cpus, os.cpu_count()), cpus)}


def test_a_study_in_the_callers_process_leaves_its_threads_as_they_were():
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info(), dict(os.environ)
        hpcsel.feasible(lambda design, rng: rng.normal(5), subject_to="y <= 0", workers=1)
        assert threadpoolctl.threadpool_info()[: len(before[0])] == before[0]
        assert dict(os.environ) == before[1]


@programs.needs_mpi
@pytest.mark.slow
@pytest.mark.parametrize("vendor", ["mpich", pytest.param("open", marks=programs.needs_open_mpi)])
def test_a_function_may_start_mpi_for_itself(vendor):
    model = "from mpi4py import MPI\nsimulate = lambda d, rng: rng.normal(9 * MPI.COMM_WORLD.size)"
    Path("model.py").write_text(model), Path("study.toml").write_text(STUDY)
    start, env = programs.MPIEXEC, {}
    if vendor == "open":
        start, env = programs.OPEN_MPI, programs.OPEN_MPI_VARIABLES
    (entry,) = json_of("run", "study.toml", launcher=(start, "-n", "2"), env=env)
    assert entry["designs"][0]["mean"]["y"] == pytest.approx(9, abs=3)

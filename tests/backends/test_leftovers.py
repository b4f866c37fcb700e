"""Models that have process pools, and that leave threads and processes behind."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import hpcsel
from hosts import needs_hosts, on_slurm
from programs import SMALL_ENGINES, needs_mpi
from servers import serving
from studies import saved
from support import HPCSEL, is_running, started, wait_until

# Each process that imports it leaves all that Python would wait for, or leave as an orphan.
BRIDGE = """
import atexit, multiprocessing, os, subprocess, tempfile, threading, time
from concurrent.futures import ThreadPoolExecutor

def note(kind, *pids):
    with open(kind, "a") as file:
        print(*pids, file=file)

def leave():
    threading.Thread(target=threading.Event().wait, daemon=False).start()
    (fork := multiprocessing.get_context("fork").Process(target=time.sleep, args=[600])).start()
    bare = subprocess.Popen(["/bin/sleep", "600"], env={}, start_new_session=True)
    subprocess.run("sleep 600 & echo $! >> children", shell=True)
    note("children", fork.pid, bare.pid)

if not multiprocessing.parent_process():
    atexit.register(lambda: (note("handled", os.getpid()), print("goodbye")))
    leave()
    ThreadPoolExecutor().submit(threading.Event().wait)
    scratch = tempfile.TemporaryDirectory(dir="tmp"), tempfile.NamedTemporaryFile(dir="tmp")
    unflushed = open("unflushed", "a")
    print(os.getpid(), file=unflushed)
    note("imported", os.getpid())
"""
POOLS = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

def square(x):
    return x * x

def pooled(how):
    if how == "joblib":
        import joblib
        return sum(joblib.Parallel(2)(joblib.delayed(square)(x) for x in (1, 2)))
    if how == "fork":
        with multiprocessing.get_context(how).Pool(1) as pool:
            return sum(pool.map(square, (1, 2)))
    with ProcessPoolExecutor(1, multiprocessing.get_context(how)) as pool:
        return sum(pool.map(square, (1, 2)))

def simulate(design, rng):
    return pooled(design["how"]) + rng.normal(0, 1e-6)

def rule(state):
    return state.n * 0.0 + pooled("fork")
"""
FATES = """
def fail(design, rng):
    leave()
    raise KeyError("rate")

def hang(design, rng):
    note("running", os.getpid())
    time.sleep(600)
"""
STUDY = """
model.python = "model.py:simulate"
designs.how = ["fork", "spawn"]
goal = { find = "best", minimize = "y" }
procedure = { name = "equal", n0 = 2, budget = 4 }
"""


@pytest.fixture(autouse=True)
def _files(_own_folder):
    Path("tmp").mkdir()
    Path("model.py").write_text(BRIDGE + POOLS + FATES)
    Path("study.toml").write_text(STUDY)


def noted(kind):
    return sorted(Path(kind).read_text().split()) if Path(kind).exists() else []


def ended(*words):
    """A process, once nothing holds its pipes open."""
    with started(*words) as process:
        texts = process.communicate(timeout=100)
    return subprocess.CompletedProcess(words, process.returncode, *texts)


def assert_no_orphans():
    pids = noted("imported") + noted("children")
    assert pids
    wait_until(lambda: not any(map(is_running, pids)), 20)


def assert_tidy():
    assert_no_orphans()
    assert noted("handled") == noted("unflushed") == noted("imported")
    assert os.listdir("tmp") == []


def means(entry):
    return [round(own["mean"]["y"], 3) for own in entry["designs"]]


@pytest.mark.parametrize(
    "engine",
    ["local", "dask", pytest.param("mpi", marks=needs_mpi)],
)
@pytest.mark.slow
def test_pools_work_and_every_process_ends_tidily(engine):
    launcher, options = SMALL_ENGINES[engine]
    # One answer has a process for the function, and macro-replications one for whole tasks.
    Path("study.toml").write_text(STUDY + "model.run_ahead = false")
    for more in [], ["--set=macroreps=2"]:
        done = ended(*launcher, *HPCSEL, "run", "study.toml", "--json", *options, *more)
        assert done.returncode == 0, done.stderr
        (entry,) = json.loads(done.stdout)["results"]
        assert entry["macroreps"] == 2 if more else means(entry) == [5, 5]
        assert "goodbye" in done.stderr
        assert_tidy()


@needs_hosts
def test_the_same_in_dasks_slurm_jobs():
    on_slurm(
        """
        hpcsel submit study.toml --mode dask --out out --ntasks 1 --set model.run_ahead=false
        idle
        """
    )
    assert means(saved()[0]) == [5, 5]
    assert noted("handled") == noted("imported") != []


def test_a_call_from_a_daemon_names_the_setting(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # as a Dask worker is
    with pytest.raises(hpcsel.RunError, match=r"distributed\.worker\.daemon"):
        hpcsel.best(lambda *_: multiprocessing.Pool(1), {"x": [0, 1]}, minimize="y", workers=1)


@pytest.mark.slow
def test_a_rule_may_have_a_pool_on_dask():
    study = 'model = { builtin = "slippage", gap = 1, k = 3 }\nmacroreps = 2\n'
    study += 'goal = { find = "best", minimize = "y" }\n'
    Path("study.toml").write_text(study + 'procedure = { name = "model.py:rule", budget = 70 }')
    done = ended(*HPCSEL, "run", "study.toml", "--backend=dask", "--workers=1")
    assert done.returncode == 0, done.stderr
    assert_tidy()


@pytest.mark.parametrize(
    "status, words",
    [
        (1, "run --workers=1 --set=model.python='model.py:fail'"),
        pytest.param(2, "run --set=model.python='model.py:absent'", marks=pytest.mark.slow),
        pytest.param(0, "check --pilot=0", marks=pytest.mark.slow),
    ],
)
def test_a_command_keeps_its_status(status, words):
    done = ended(Path(sys.executable).with_name("hpcsel"), *words.split(), "study.toml")
    assert done.returncode == status, done.stderr
    assert "goodbye" not in done.stdout
    assert_tidy()


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_signal_keeps_its_status(workers):
    hanging = "--set=model.python='model.py:hang'"
    with started(*HPCSEL, "run", "study.toml", hanging, f"--workers={workers}") as process:
        wait_until(lambda: len(noted("running")) == workers)
        process.terminate()
        process.communicate(timeout=100)
    assert process.returncode == 128 + signal.SIGTERM
    assert str(process.pid) in noted("handled")  # a worker in mid-run has only a moment for its own
    assert_no_orphans()


@pytest.mark.slow
def test_a_handler_that_waits_for_ever_is_given_up():
    Path("model.py").write_text(BRIDGE + "atexit.register(threading.Event().wait)")
    done = ended(*HPCSEL, "run", "study.toml")
    assert done.returncode == 2
    assert "gave up on an atexit handler" in done.stderr
    assert_tidy()


JAVA = """
import jpype
jpype.startJVM()
timer = jpype.JClass("java.util.Timer")(False)  # whose thread is no daemon

def simulate(design, rng):
    return jpype.JClass("java.lang.Math").abs(-5.0) + rng.normal(0, 1e-6)
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("java"), reason="needs java")
def test_a_real_bridge_to_java():
    Path("model.py").write_text(JAVA)
    done = ended(*HPCSEL, "run", "study.toml", "--workers=1", "--json")
    assert done.returncode == 0, done.stderr
    assert means(json.loads(done.stdout)["results"][0]) == [5, 5]
    assert "gave up" not in done.stderr


def test_a_thread_that_is_about_to_end_is_waited_for():
    late = "import threading; threading.Timer(0.5, open, ['late', 'w']).start()"
    Path("model.py").write_text(late)
    assert ended(*HPCSEL, "run", "study.toml").returncode == 2
    assert Path("late").exists()


SCRIPT = """
def simulate_and_leave(design, rng):
    import threading
    threading.Thread(target=threading.Event().wait).start()
    return simulate(design, rng)

import hpcsel
designs = {"how": ["fork", "forkserver", "joblib"]}
few = {"procedure": "equal", "n0": 2, "budget": 6}
answer = hpcsel.best(simulate_and_leave, designs, minimize="y", workers=2, **few)
print(answer.to_dict()["designs"][2]["mean"]["y"])
"""


@pytest.mark.slow
def test_a_scripts_own_functions_reach_pools_and_workers_do_not_hold_it_up():
    Path("script.py").write_text(POOLS + SCRIPT)
    done = ended(sys.executable, "script.py")
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(5, abs=1e-3)


OFFER = """
[models.pools]
python = "model:simulate"
outputs = ["y"]
parameters.how = ["fork", "spawn"]
"""


@pytest.mark.slow
@pytest.mark.parametrize("remote", [False, True], ids=["serve", "worker"])
def test_the_server_and_its_worker(remote):
    Path("models.toml").write_text(OFFER)
    study = {"model": {"registered": "pools"}, "designs": {"how": ["fork", "spawn"]}}
    study["goal"] = {"find": "best", "minimize": "y"}
    study["procedure"] = {"name": "equal", "n0": 2, "budget": 4}

    def answer_and_stop(server, process):
        wait_until(lambda: '"pools"' in server.get("api/models").text, pause=0.2)
        assert means(server.result(server.start(study))[0]) == [5, 5]
        process.terminate()
        process.communicate(timeout=100)
        assert process.returncode == 128 + signal.SIGTERM

    with serving(".", "--scheduler=127.0.0.1:0" if remote else "--models=models.toml") as server:
        if remote:
            address = Path("server.err").read_text().partition("hpcsel worker ")[2].split()[0]
            options = "--models=models.toml", "--key=studies/worker.pem", "--listen=127.0.0.1:0"
            with started(*HPCSEL, "worker", address, *options, "--workers=1") as worker:
                answer_and_stop(server, worker)
        else:
            answer_and_stop(server, server.process)
    assert_tidy()

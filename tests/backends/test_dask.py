import ctypes
import os
import random
import signal
import sys
import time
from pathlib import Path

import distributed
import psutil
import pytest
from dask import config as dask_config

import hpcsel
import studies
from commands import command_here
from support import HPCSEL, finished, started, timeless, wait_until

LOOPBACK = {"host": "127.0.0.1"} | dict.fromkeys(
    ["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0"
)


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("name", ["compiled", "function", "selection-rule"])
@pytest.mark.slow
def test_the_users_own_client(name, client):
    results = hpcsel.run(studies.write(name), backend=client)
    assert timeless(results.to_dict()["results"]) == studies.expected(name)
    assert client.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_a_lambda_and_a_failure_travel(client):
    question = {"designs": {"m": [1, -1]}, "subject_to": "y <= 0", "backend": client}
    assert hpcsel.feasible(lambda design, rng: rng.normal(design["m"]), **question).selected == [1]
    with pytest.raises(hpcsel.RunError, match="KeyError"):
        hpcsel.feasible(lambda design, rng: design["n"], **question)


@pytest.mark.slow
def test_workers_of_several_threads_repeat_a_function_that_uses_global_generators(client):
    def simulate(design, rng):
        first = random.gauss(design["m"], 1)
        time.sleep(0.002)  # another thread would now seed the same generator
        return first + random.gauss(0, 1)

    question = {"designs": {"m": [-1, 1, 2, 3]}, "subject_to": "y <= 0"}
    alone = hpcsel.feasible(simulate, **question, workers=1)
    assert hpcsel.feasible(simulate, **question, backend=client) == alone


@pytest.mark.slow
def test_an_adaptive_cluster_grows_and_a_call_that_holds_the_gil_harms_no_worker():
    def simulate(design, rng):
        if not Path("held").exists():
            Path("held").touch()
            ctypes.PyDLL(None).sleep(9)  # the scheduler gives a silent worker 5 s at the least
        while len({path.name for path in Path().glob("worker-*")}) < 3:
            Path(f"worker-{os.getppid()}").touch()
            time.sleep(0.1)
        return rng.normal(design["i"])

    with (
        dask_config.set({"distributed.scheduler.worker-ttl": "3s"}),
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=3)
        question = {"minimize": "y", "procedure": "equal", "n0": 2, "budget": 24}
        answer = hpcsel.best(simulate, {"i": range(12)}, **question, backend=client)
        assert answer.observations == 24
        wait_until(lambda: not cluster.scheduler.tasks, 10)
        events = [str(event) for event in client.get_events("all")]
        assert not [event for event in events if "worker-ttl" in event or "remove-worker" in event]


@pytest.mark.slow
def test_a_local_cluster_listens_on_loopback_and_survives_a_worker():
    arguments = "run", studies.write("slow"), "--backend=dask", "--workers=2", "--json"
    with started(*HPCSEL, *arguments) as process:
        wait_until(lambda: len(studies.calls()) > 30)
        driver = psutil.Process(process.pid)
        sockets = [s for p in (driver, *driver.children()) for s in p.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        psutil.Process(int(studies.calls()[-1][0])).parent().kill()
        assert finished(process) == studies.expected("slow")


def dask(role, *arguments):
    program = f"distributed.cli.dask_{role}"
    places = "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--scheduler-file=dask.json"
    return started(sys.executable, "-m", program, *places, "--no-dashboard", *arguments)


@pytest.mark.slow
def test_workers_join_die_and_leave_a_running_scheduler():
    def worker():
        return dask("worker", "--no-nanny", "--nthreads=1")

    arguments = "run", studies.write("long"), "--scheduler=dask.json", "--out=out", "--json"
    with dask("scheduler", "--port=0"):
        wait_until(Path("dask.json").exists)
        with started(*HPCSEL, *arguments) as process:
            for ending in signal.SIGKILL, signal.SIGTERM:
                size = studies.journal_size()
                with worker() as passing:
                    wait_until(lambda size=size: studies.journal_size() > size + 20000)
                    passing.send_signal(ending)
                    passing.wait()
            assert process.poll() is None
            with worker(), worker():
                assert finished(process) == studies.expected("long")


@pytest.mark.slow
def test_a_lost_scheduler_is_an_error():
    with dask("scheduler", "--port=0") as scheduler, dask("worker", "--no-nanny"):
        wait_until(Path("dask.json").exists)
        quick = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
        with started(
            *HPCSEL, "run", studies.write("slow"), "--scheduler=dask.json", env=quick
        ) as process:
            wait_until(studies.calls)
            scheduler.kill()
            _, messages = process.communicate(timeout=100)
    assert process.returncode == 1
    assert "lost the Dask scheduler" in messages.splitlines()[-1]


def test_a_missing_scheduler_file_is_a_fault_in_the_call():
    done = command_here("run", studies.write("described"), "--scheduler=none.json")
    assert done.returncode == 2
    assert "none.json" in done.stderr

"""A Dask cluster across hosts, and the server's remote workers, which are Dask's too."""

import sys
import time
from pathlib import Path

import psutil

import mishaps
import studies
from hosts import Cluster, needs_hosts
from support import HPCSEL, finished, wait_until


def dask(cluster, host, role, *arguments):
    places = f"--host={cluster.address[host]}", "--dashboard-address=127.0.0.1:0", "--no-dashboard"
    words = sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file=dask.json"
    with open(f"{host}-{role}.log", "w") as log:
        cluster.start(host, *words, *places, *arguments, stderr=log)
    wait_until(lambda: role == "scheduler" or "Registered to" in Path(log.name).read_text())


@needs_hosts
def test_a_study_outlasts_a_cut_link_and_a_lost_worker_and_its_own_host():
    run = *HPCSEL, "run", mishaps.write(), "--scheduler=dask.json", "--out=out", "--json"
    with Cluster(4) as cluster:
        *workers, driver = cluster.nodes
        dask(cluster, "login", "scheduler")
        for node in workers:
            dask(cluster, node, "worker", "--no-nanny", "--nthreads=1")
        with open("driver.log", "w") as log:
            cluster.start(driver, *run, stderr=log)
        mishaps.work_on(*workers)
        cluster.cut("node2"), mishaps.allow(8), time.sleep(2), cluster.heal("node2")
        mishaps.work_on(*workers)

        saved = mishaps.Saved()
        cluster.lose("node3"), mishaps.allow(8)
        wait_until(lambda: "Dask workers on node3 are gone" in Path(log.name).read_text())
        mishaps.work_on("node1", "node2")

        cluster.lose(driver)
        cluster.assert_no_orphans(sparing=["distributed.cli"])
        mishaps.open_gate()
        assert finished(cluster.start("login", *run)) == studies.expected("slow")
        saved.assert_not_repeated()
        cluster.assert_no_orphans(sparing=["distributed.cli"])


OFFER = """
[models.gated]
python = "model.py:simulate"
outputs = ["y"]
parameters.mean = [-0.6, -0.3, 0.25, 0.5, 2]
"""
# The server's port is on the login host's loopback, so its client runs there too.
CLIENT = """
import httpx, json, tomllib
server = httpx.Client(base_url="http://127.0.0.1:8000/api/", params={"token": "0123456789abcdef"})
study = tomllib.load(open("slow.toml", "rb")) | {"model": {"registered": "gated"}}
print(server.post("studies", json={"study": study}).raise_for_status().json()["id"])
"""


@needs_hosts
def test_the_server_goes_on_with_the_remote_workers_that_it_has():
    mishaps.write()
    Path("offer.toml").write_text(OFFER)
    with Cluster() as cluster, open("server.log", "w") as log:
        address = f"{cluster.address['login']}:8786"
        serve = "serve", "--port=8000", "--out=studies", f"--scheduler={address}"
        token = {"HPCSEL_TOKEN": "0123456789abcdef"}
        server = cluster.start("login", *HPCSEL, *serve, env=token, stderr=log)
        assert server.stdout.readline()
        workers = [
            cluster.start(
                node,
                *(*HPCSEL, "worker", address, "--models=offer.toml", "--key=studies/worker.pem"),
                *("--workers=1", f"--listen={cluster.address[node]}:9000"),
            )
            for node in cluster.nodes
        ]
        assert all("Offering" in worker.stderr.readline() for worker in workers)
        wait_until(lambda: Path(log.name).read_text().count("has joined") == 3)
        out = Path("studies", cluster.shell('python -c "$1"', CLIENT).strip())
        mishaps.work_on(*cluster.nodes)
        cluster.cut("node2"), mishaps.allow(8), time.sleep(2), cluster.heal("node2")
        mishaps.work_on(*cluster.nodes)

        saved = mishaps.Saved(out)
        cluster.lose("node3"), mishaps.open_gate()
        wait_until((out / "results.json").exists)
        assert studies.saved(out) == studies.expected("slow")
        saved.assert_not_repeated()
        assert "node3 is gone" in Path(log.name).read_text()
        # A worker keeps one reaper for what its model's import may start, until it ends.
        cluster.assert_no_orphans(sparing=["hpcsel serve", "hpcsel worker", "reaper.py"])
        for node, worker in zip(cluster.nodes[:2], workers, strict=False):
            wait_until(lambda node=node: " ".join(cluster.processes(node)).count("reaper.py") == 1)
            psutil.Process(worker.pid).children()[0].terminate()  # the parent is nsenter
        cluster.assert_no_orphans(sparing=["hpcsel serve"])

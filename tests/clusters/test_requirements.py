"""A worker that lacks this hpcsel or the simulator's files is named before it makes a run."""

import shutil
import sys
from pathlib import Path

import pytest

import hpcsel
import studies
from hosts import LOCAL, Cluster, needs_hosts
from hpcsel.system.requirements import require_version, version
from programs import MPIEXEC
from servers import write_models
from support import HPCSEL, wait_until


def other_hpcsel(kind):
    """The words that start Python with a copy that has another line, or also lacks the check."""
    copy = Path(shutil.copytree(Path(hpcsel.__file__).parent, f"{kind}/hpcsel")).absolute()
    with (copy / "errors.py").open("a") as file:
        file.write("# a mend\n")
    if kind == "older":
        (copy / "system/requirements.py").unlink()
    return "env", f"PYTHONPATH={copy.parent}"


def local_study(cluster, **edits):
    """A study in a folder that each host has for itself. An edit changes the model on a host."""
    studies.write("function")
    for host in cluster.address:
        script = f"cp model.py function.toml {LOCAL}; cd {LOCAL}; {edits.get(host, '')}"
        cluster.shell(script, host=host)
    return f"{LOCAL}/function.toml"


def refusal(cluster, *words):
    job = cluster.start("login", *words)
    _, messages = job.communicate(timeout=120)
    assert job.returncode == 2, messages
    cluster.shell(f"! ls calls {LOCAL}/calls", host="node1")
    return messages


def test_a_copy_without_a_release_number_is_judged_by_its_code():
    release, code = version().split(" ", 1)
    require_version([("copy", f"unnumbered {code}")])
    for other in f"{release}.1 {code}", "unnumbered (code 0)", None:
        with pytest.raises(hpcsel.StudyError, match="a worker on far has"):
            require_version([("near", version()), ("far", other)])


@needs_hosts
def test_under_mpi():
    with Cluster(share_cache=True) as cluster:
        study = local_study(cluster.start_ssh(), node2="rm model.py", node3="echo >>model.py")
        run = *HPCSEL, "run", study

        def told(host, *start):
            words = (
                MPIEXEC,
                "-hosts",
                f"node1,{host}",
                "-n",
                "1",
                *run,
                ":",
                "-n",
                "1",
                *start,
                *run,
            )
            return refusal(cluster, *words)

        assert f"on node2 cannot read {LOCAL}/model.py" in told("node2")
        assert f"on node3 has another {LOCAL}/model.py" in told("node3")
        assert told("node3", *other_hpcsel("newer")).count("on node3 has hpcsel 0.") == 1


@needs_hosts
@pytest.mark.parametrize(
    ("fault", "told"), [("files", "cannot read"), ("older", "has an older hpcsel, or none")]
)
def test_under_dask(fault, told):
    def dask(host, role, *start):
        words = sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file=dask.json"
        places = f"--host={cluster.address[host]}", "--dashboard-address=127.0.0.1:0"
        own = ["--no-nanny"] * (role == "worker")
        return cluster.start(host, *start, *words, *places, "--no-dashboard", *own)

    with Cluster(2, share_cache=True) as cluster:
        study = local_study(cluster, node2="rm model.py" * (fault == "files"))
        dask("login", "scheduler")
        start = other_hpcsel(fault) if fault == "older" else ()
        for worker in dask("node1", "worker"), dask("node2", "worker", *start):
            assert any("Registered to" in line for line in worker.stderr)
        assert f"on node2 {told}" in refusal(
            cluster, *HPCSEL, "run", study, "--scheduler=dask.json"
        )


@needs_hosts
def test_a_servers_worker_is_turned_away():
    models = write_models("elsewhere")
    with Cluster(1) as cluster, open("server.log", "w") as log:
        address = f"{cluster.address['login']}:8786"
        serve = *HPCSEL, "serve", "--out=studies", f"--scheduler={address}"
        assert cluster.start("login", *serve, stderr=log).stdout.readline()
        join = "worker", address, f"--models={models}", "--key=studies/worker.pem"
        listen = f"--listen={cluster.address['node1']}:9000"
        worker = cluster.start("node1", *other_hpcsel("newer"), *HPCSEL, *join, listen)
        assert any("a worker on node1 has hpcsel" in line for line in worker.stderr)
        wait_until(lambda: "a worker on node1 has hpcsel" in Path(log.name).read_text())
        assert "has joined" not in Path(log.name).read_text()

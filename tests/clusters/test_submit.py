"""`submit` in each mode, on a Slurm whose nodes are cut off and lost."""

import time
from pathlib import Path

import pytest

import mishaps
import studies
from hosts import Cluster, needs_hosts


@needs_hosts
@pytest.mark.parametrize(
    ("mode", "shape"),
    [
        ("mpi", "--nodes 3"),
        ("array", "--ntasks 3 --exclusive"),
        # A worker leaves room on its node for the driver, and for no other worker.
        ("dask", "--ntasks 3 --cpus-per-task 3"),
    ],
)
def test_a_job_ends_well_after_a_cut_link_and_a_lost_node(mode, shape):
    mishaps.write()
    with Cluster(4) as cluster:
        # MPI's job must requeue itself, since hpcsel gives a node up before Slurm usually does.
        cluster.start_slurm("SlurmdTimeout=300" * (mode == "mpi"))
        cluster.shell(f"hpcsel submit slow.toml --out out --mode {mode} {shape}")
        mishaps.work_on(*cluster.nodes[:3])
        cluster.cut("node2"), mishaps.allow(8), time.sleep(2), cluster.heal("node2")
        mishaps.work_on("node2")

        saved = mishaps.Saved()
        cluster.lose("node1" if mode == "array" else "node3")
        if mode == "dask":  # the others might finish before the loss is noticed
            cluster.shell("await 'grep -q gone out/slurm/1.log'")
        mishaps.open_gate()
        if mode == "mpi":
            cluster.shell("""
                await 'scontrol show job 1 | grep -q Restarts=1'
                scontrol update nodename=n3 state=down reason=lost
            """)
        cluster.shell("await '[[ -e out/results.json ]]'; idle")
        assert studies.saved() == studies.expected("slow")
        saved.assert_not_repeated()
        logs = "".join(path.read_text() for path in Path("out/slurm").glob("*.log"))
        named = {"mpi": "contact with node3", "array": "reusing", "dask": "on node3 are gone"}
        assert named[mode] in logs
        assert (
            "Traceback"
            not in Path("out/slurm/1_0.log" if mode == "array" else "out/slurm/1.log").read_text()
        )
        assert "8.8.8.8" not in logs, "a Dask worker looked for the internet"
        assert not list(Path("out/slurm").glob(".*")), "a key was left"
        cluster.assert_no_orphans()

"""MPI across hosts, with PyPI's MPICH and Debian's Open MPI."""

import time

import pytest

import mishaps
import studies
from hosts import Cluster, needs_hosts
from programs import MPIEXEC, OPEN_MPI, OPEN_MPI_VARIABLES, needs_open_mpi
from support import HPCSEL, finished


def launch(cluster, vendor, nodes, *arguments):
    if vendor == "mpich":
        launcher, env = (MPIEXEC, "-hosts", ",".join(nodes)), {}
    else:
        launcher, env = (OPEN_MPI, "-x", "MPI4PY_LIBMPI", "-H", ",".join(nodes)), OPEN_MPI_VARIABLES
    return cluster.start("login", *launcher, *HPCSEL, "run", *arguments, "--json", env=env)


@needs_hosts
@pytest.mark.parametrize(
    ("vendor", "lost"),
    [("mpich", "node3"), ("mpich", "node1"), pytest.param("open", "node3", marks=needs_open_mpi)],
)
def test_a_cut_link_is_waited_for_and_a_lost_host_is_named(vendor, lost):
    arguments = mishaps.write(), "--out=out"
    with Cluster() as cluster:
        cluster.start_ssh()
        job = launch(cluster, vendor, cluster.nodes, *arguments)
        mishaps.work_on(*cluster.nodes)
        cluster.cut("node2"), mishaps.allow(8), time.sleep(2), cluster.heal("node2")
        mishaps.work_on(*cluster.nodes)

        saved = mishaps.Saved()
        cluster.lose(lost), mishaps.allow(8)
        _, messages = job.communicate(timeout=90)
        assert job.returncode != 0
        assert f"hpcsel: lost contact with {lost}" in messages
        cluster.assert_no_orphans()

        mishaps.open_gate()
        others = [node for node in cluster.nodes if node != lost]
        assert finished(launch(cluster, vendor, others, *arguments)) == studies.expected("slow")
        saved.assert_not_repeated()
        cluster.assert_no_orphans()

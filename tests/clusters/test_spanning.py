"""Runs that each have several hosts, by ssh and as Slurm's job steps."""

import time
from pathlib import Path

import pytest

import federations
import hpcsel
import mishaps
import programs
import studies
from commands import command_here
from hosts import Cluster, needs_hosts
from hpcsel.backends.spanning import host_sets, named_hosts
from programs import needs_package, notes
from support import HPCSEL, command, finished, json_of

SPANNING = "--set=model.hosts=2", "--set=model.cpus=1", "--set=model.retries=0"
ALL_HOSTS = "--hosts=node1,node2,node3,node4"


@needs_hosts
@needs_package("helics")
@pytest.mark.parametrize("way", ["ssh", "slurm"])
def test_federations_side_by_side_have_each_federate_on_a_host_of_its_own(way):
    study = federations.example(federations.MEET.replace("TOGETHER", "2"))
    expected, options = federations.in_one_process(study, 2), [*federations.equally(2), *SPANNING]
    with Cluster(4) as cluster:
        if way == "ssh":
            run = *HPCSEL, "run", study, *options, "--out=out", "--json", ALL_HOSTS
            finished(cluster.start_ssh().start("login", *run))
        else:
            script = 'hpcsel submit "$@" --out out --nodes 4; idle'
            cluster.start_slurm().shell(script, study, *options)
        assert studies.saved()[0]["designs"] == expected
        cluster.assert_no_orphans()
    noted = federations.notes(study)
    pairs = {(own["host"], noted["thermostat", seed]["host"]) for (name, seed), own in noted.items()
             if name == "room"}  # fmt: skip
    assert pairs == {("node1", "node2"), ("node3", "node4")}
    steps = {own["step"] for own in noted.values()}
    assert len(steps) == (len(noted) if way == "slurm" else 1)
    assert not list(Path("out").glob(".hpcsel-run-*"))


# Each rank notes its host and binds the run's port, and they add up one run.
RANKS = """
from mpi4py import MPI
import socket
held, world = socket.create_server(("", int(sys.argv[3]))), MPI.COMM_WORLD
places = world.gather(f"{os.uname().nodename}/{os.environ.get('SLURM_STEP_ID')}")
if world.rank == 0:
    note("places", *places)
    print(y)
"""


@needs_hosts
@pytest.mark.parametrize(
    "launcher", [["srun", "--mpi=pmi2", "--nodelist={hosts}"], ["mpiexec", "-hosts", "{hosts}"]]
)
def test_an_mpi_simulator_is_a_job_step_on_its_own_nodes(launcher):
    study, expected = programs.write(RANKS), programs.expected()
    words = [*launcher, "{python}", "sim.py", "{mean}", "{seed}", "{port}"]
    with Cluster(4, share_cache=True) as cluster:
        script = 'hpcsel submit "$@" --out out --ntasks 4; idle'
        cluster.start_slurm().shell(script, study, *SPANNING, f"--set=model.command={words}")
        assert studies.saved()[0]["designs"] == expected
        cluster.assert_no_orphans()
    hosts = {tuple(place.split("/")[0] for place in line) for line in notes("places")}
    assert hosts == {("node1", "node2"), ("node3", "node4")}
    assert "None" not in Path("places").read_text()


# It leaves a daemon, which killing ssh would not end.
FEDERATE = f"""{mishaps.GATE}
import random, subprocess, sys
subprocess.Popen(["sleep", "600"], start_new_session=True, stdout=-3, stderr=-3)
wait_at_gate()
if sys.argv[1] == "last":
    print('{{"y": %r}}' % note(float(sys.argv[2]) + random.Random(int(sys.argv[3])).random() - 0.5))
"""
GATED = """
model.hosts = 2
model.federates = [
    { name = "first", command = ["{python}", "-S", "federate.py", "first"] },
    { name = "last", command = ["{python}", "-S", "federate.py", "last", "{mean}", "{seed}"] },
]
designs.mean = [0, 0.1, 2]
goal = { find = "best", minimize = "y" }
procedure = { name = "equal", n0 = 20, budget = 60 }
"""


@needs_hosts
def test_a_cut_link_is_waited_for_and_neither_a_lost_host_nor_a_lost_driver_leaves_orphans():
    Path("federate.py").write_text(FEDERATE), Path("study.toml").write_text(GATED)
    mishaps.close_gate(), mishaps.open_gate()
    alone = command("run", "study.toml", "--out=alone")
    assert "Each run stays on one host" in alone.stderr
    Path("calls").unlink(), mishaps.close_gate()
    run = *HPCSEL, "run", "study.toml", "--out=out", "--json"
    with Cluster(5) as cluster:
        job = cluster.start_ssh().start("login", *run, ALL_HOSTS)
        mishaps.work_on("node2", "node4")
        cluster.cut("node2"), mishaps.allow(4), time.sleep(2), cluster.heal("node2")
        mishaps.work_on("node2", "node4")

        saved = mishaps.Saved()
        cluster.lose("node4")
        _, messages = job.communicate(timeout=90)
        assert job.returncode == 1 and "hpcsel: lost contact with node4" in messages
        cluster.assert_no_orphans()

        cluster.start("node5", *run, "--hosts=node1,node2")
        mishaps.work_on("node2")
        cluster.lose("node5")
        cluster.assert_no_orphans()

        mishaps.open_gate()
        assert finished(cluster.start("login", *run, "--hosts=node1,node3")) == studies.saved(
            "alone"
        )
        saved.assert_not_repeated()
        cluster.assert_no_orphans()


@needs_hosts
def test_a_host_that_cannot_be_reached_or_lacks_the_folder_is_named_before_any_run():
    study = programs.write(settings="model.hosts = 2\nmodel.env.HOSTS = '{hosts}'")
    with Cluster(share_cache=True) as cluster:
        cluster.start_ssh().shell("pkill dropbear", host="node3")
        for options, told in [
            (["--hosts=node1,node3"], "cannot start hpcsel on node3"),
            (["--hosts=node1,node2", "--out=/run/host/out"], "node1 cannot see /run/host/out"),
        ]:
            _, messages = cluster.start("login", *HPCSEL, "run", study, *options).communicate()
            assert told in messages
    assert not notes("calls")


def test_a_host_serves_as_many_runs_as_it_has_mentions():
    sets = host_sets(named_hosts("a,a,a,b,b,c"), 2)
    assert sorted("".join(sorted(host.name for host in own)) for own in sets) == ["ab", "ab", "ac"]


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (["--hosts=a,b"], "Set model.hosts"),
        (["--hosts=a,a", *SPANNING], "a run needs 2, and there are 1"),
        (["--hosts=-oProxyCommand=x,b", *SPANNING], "no host's name"),
        (["--hosts=a,b", "--backend=mpi"], "Remove it"),
    ],
)
def test_hosts_that_cannot_serve_are_refused(options, told):
    done = command_here("run", programs.write(), *options)
    assert done.returncode == 2 and told in done.stderr


def test_only_a_program_with_hosts_has_their_placeholders():
    Path("in.txt").write_text("{hosts} {host1} {port1}")
    body = "note('texts', open('in.txt').read()); print(y)"
    study = programs.write(body, "model.inputs = { 'in.txt' = 'in.txt' }\n")
    json_of("run", study, *SPANNING)
    hosts, host, port = notes("texts")[0]
    assert (hosts, host, port.isdigit()) == ("127.0.0.1,127.0.0.1", "127.0.0.1", True)
    Path("in.txt").write_text("{hosts} {host1}")
    hpcsel.run(study, workers=1)
    assert notes("texts")[-1] == ["{hosts}", "{host1}"]

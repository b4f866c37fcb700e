"""A throw-away cluster: hosts in namespaces of this machine, on a bridge that leads nowhere else.

Each host has its own address, name, processes, temporary folder and compile cache. They share all
other files. `login` runs Slurm's controller, and Slurm knows `node1` as `n1`, as some sites do.
"""

import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from support import started, wait_until

PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"
LOCAL = "/run/host"  # each host has its own
TIMEOUT = 10  # seconds of silence, after which hpcsel and Slurm give a host up
_PACKAGES = "slurm-wlm munge iproute2 dropbear-bin openssh-client"
_DAEMONS = {"slurmctld", "slurmscriptd", "slurmd", "munged", "dropbear"}

# A host's first process. When its input closes, the kernel ends all the others.
_BOOT = """
set -e
hostname $1
ip link set lo up
echo 5 >/proc/sys/net/ipv4/tcp_retries2  # TCP gives up after 13 s, and not 15 minutes
mount -t tmpfs none /run
mount -t tmpfs none /dev/shm
mount --bind $2/hosts /etc/hosts
mount --bind $2/passwd /etc/passwd
mkdir -p /run/host/tmp /run/spool
$4 "$3" /run/host/cache || true  # another test may be writing there
echo up
read
"""
_SLURM = """
ClusterName=test
SlurmctldHost=login
SlurmUser=root
# cred_expire also sets the wait of a requeued job, and 5 is its least.
AuthInfo=socket={folder}/munge.sock,cred_expire=5
StateSaveLocation=/run/state
SlurmdSpoolDir=/run/spool
TmpFS=/run/host/tmp
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/%n.log
SlurmdParameters=config_overrides
SlurmdTimeout={timeout}
MessageTimeout=5
TCPTimeout=1
ReturnToService=2
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0,bf_interval=1
MinJobAge=86400
NodeName=n[1-{count}] NodeHostname=node[1-{count}] NodeAddr=node[1-{count}] CPUs=4 RealMemory=16384
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
PartitionName=other Nodes=ALL MaxTime=INFINITE State=UP
{more}
"""
_SHELL = """
set -e
trap 'tail -n 20 out*/slurm/*.log >&2 || true' EXIT
await() {
    for _ in $(seq 600); do eval "$1" && return; sleep 0.2; done
    echo "never: $1" >&2; exit 1
}
idle() { await '[[ -z $(squeue -h) ]]'; }
calls() { cat calls 2>/dev/null | wc -l; }
progress() { await "(( \\$(calls) > $(calls) + 20 ))"; }
"""


def needs_hosts(test):
    tools = "slurmctld", "munged", "ip", "dropbear", "ssh"
    there = all(shutil.which(tool, path=PATH) for tool in tools) and os.geteuid() == 0
    reason = f"needs root and Slurm: apt-get install {_PACKAGES}"
    return pytest.mark.slow(pytest.mark.skipif(not there, reason=reason)(test))


def on_slurm(script, *arguments, settings=""):
    """The output of a script on the login host of a new cluster."""
    with Cluster(share_cache=True) as cluster:
        return cluster.start_slurm(settings).shell(script, *arguments)


class Cluster(contextlib.ExitStack):
    def __init__(self, count=3, share_cache=False):
        """A host starts with a copy of the tests' compile cache, unless it is to add to that."""
        super().__init__()
        self._copy = "ln -s" if share_cache else "cp -r"
        self.nodes = [f"node{number}" for number in range(1, count + 1)]
        names = ["login", *self.nodes]
        self.address = {name: f"10.77.0.{10 + number}" for number, name in enumerate(names)}
        self._first = {}  # each host's first process
        # Not under TMPDIR, since a socket's path must be short.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        self.own_variables = {
            "PATH": PATH,
            "TMPDIR": f"{LOCAL}/tmp",
            "HPCSEL_CACHE_DIR": f"{LOCAL}/cache",
            "HPCSEL_HOST_TIMEOUT": str(TIMEOUT),
            "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": f"{TIMEOUT}s",
            "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s",  # its least
        }
        self.environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("SLURM", "SBATCH_", "SRUN_", "SALLOC_"))
            and not name.lower().endswith("_proxy")
        } | self.own_variables
        self.environment["SLURM_CONF"] = f"{self.folder}/slurm.conf"

    def __enter__(self):
        with contextlib.ExitStack() as undo:
            undo.push(self)
            known = "".join(f"{address} {name}\n" for name, address in self.address.items())
            (self.folder / "hosts").write_text(f"127.0.0.1 localhost\n{known}")
            (self.folder / "passwd").write_text(f"root:x:0:0::{self.folder}:/bin/bash\n")
            self._boot("switch")
            self.shell("ip link add bridge up type bridge", host="switch")
            for name in self.address:
                self.add(name)
            undo.pop_all()
        return self

    def _boot(self, name):
        Path(cache := os.environ["HPCSEL_CACHE_DIR"]).mkdir(parents=True, exist_ok=True)
        kinds = "--net", "--uts", "--ipc", "--mount", "--pid", "--mount-proc", "--kill-child"
        copy = "true" if name == "switch" else self._copy
        words = "unshare", *kinds, "bash", "-c", _BOOT, "boot", name, self.folder, cache, copy
        process = self.enter_context(started(*words, stdin=subprocess.PIPE, env=self.environment))
        assert process.stdout.readline() == "up\n", process.stderr.read()
        (self._first[name],) = psutil.Process(process.pid).children()

    def add(self, name):
        """Boot a host, and plug it in."""
        self._boot(name)
        switch, own = self._first["switch"].pid, self._first[name].pid
        # From outside, since only here do the processes have these numbers.
        link = f"ip link add {name} up master bridge type veth peer name eth0 netns {own}"
        subprocess.run(
            ["nsenter", f"--net=/proc/{switch}/ns/net", *link.split()],
            check=True,
            env=self.environment,
        )
        address = self.address[name]
        self.shell(f"ip address add {address}/24 dev eth0; ip link set eth0 up", host=name)

    def on(self, host):
        """The words that start a command on a host, in the working folder."""
        return "nsenter", "--all", f"--target={self._first[host].pid}", "env", "-C", os.getcwd()

    def start(self, host, *words, env=None, **options):
        """A process on a host, which lasts no longer than the cluster."""
        env = self.environment | (env or {})
        return self.enter_context(started(*self.on(host), *words, env=env, **options))

    def shell(self, script, *arguments, host="login"):
        """The output of a script, which must succeed."""
        process = self.start(host, "bash", "-c", _SHELL + script, "script", *arguments)
        output, messages = process.communicate()
        assert process.returncode == 0, output + messages
        return output

    def start_slurm(self, more=""):
        values = {"folder": self.folder, "count": len(self.nodes), "timeout": TIMEOUT, "more": more}
        (self.folder / "slurm.conf").write_text(_SLURM.format(**values))
        self.shell(f"""
            cd {self.folder}
            mungekey --create --keyfile=$PWD/munge.key
            munged --force --key-file=$PWD/munge.key --socket=$PWD/munge.sock \
                --pid-file=/run/munged.pid --log-file=/run/munged.log --seed-file=/run/munged.seed
            slurmctld
            await "ss -Hltn 'sport = 6817' | grep -q ."
        """)
        for node in self.nodes:
            self.shell("slurmd -N $1", node.replace("node", "n"), host=node)
        self.shell(f"await '(( $(sinfo -hNr -p debug -t idle | wc -l) == {len(self.nodes)} ))'")
        return self

    def start_ssh(self):
        (keys := self.folder / ".ssh").mkdir(mode=0o700)
        # Without the last, a launcher's ssh waits hours for a host that is lost.
        options = "StrictHostKeyChecking no", "LogLevel error", "ServerAliveInterval 4"
        (keys / "config").write_text("\n".join(options))
        exports = shlex.join(map("=".join, self.own_variables.items()))
        (self.folder / ".bashrc").write_text(f"export {exports}\n")
        self.shell(f"""
            cd {keys}
            ssh-keygen -q -t ed25519 -N '' -f id_ed25519
            cp id_ed25519.pub authorized_keys
            dropbearkey -t ed25519 -f host.key >/dev/null
        """)
        for name, address in self.address.items():
            self.shell(f"dropbear -s -r {keys}/host.key -p {address}:22 &>/dev/null", host=name)
        return self

    def cut(self, host):
        """Drop its packets. Its own link stays up, so it learns nothing."""
        self.shell(f"ip link set {host} nomaster", host="switch")

    def heal(self, host):
        self.shell(f"ip link set {host} master bridge", host="switch")

    def lose(self, host):
        """Cut its power: its processes end, and no peer is told."""
        self.cut(host)
        (first := self._first.pop(host)).send_signal(signal.SIGKILL)
        first.wait(30)

    def processes(self, host):
        """The command lines on a host, without its daemons."""
        first, found = self._first[host], []
        table = os.readlink(f"/proc/{first.pid}/ns/pid")
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                here = process != first and os.readlink(f"/proc/{process.pid}/ns/pid") == table
                if here and process.name() not in _DAEMONS and (words := process.cmdline()):
                    found.append(" ".join(words))
        return found

    def assert_no_orphans(self, sparing=(), seconds=6 * TIMEOUT):
        """Wait until all processes have ended, but those whose command holds one of these words."""

        def left():
            lines = ((host, own) for host in self._first for own in self.processes(host))
            return [pair for pair in lines if not any(word in pair[1] for word in sparing)]

        with contextlib.suppress(AssertionError):
            wait_until(lambda: not left(), seconds, pause=0.5)
        assert not left(), left()

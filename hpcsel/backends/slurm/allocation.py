"""The Slurm job that this process is in, if any."""

import contextlib
import os
import re
import signal
import socket
import subprocess

from hpcsel.errors import RunError
from hpcsel.system.hosts import Host

# Our batch scripts set it to their host and process id.
SCRIPT = "HPCSEL_BATCH_SCRIPT"


def output_of(*command: str) -> str:
    """What one of Slurm's commands prints."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    except OSError as error:
        raise RunError(f"cannot run {command[0]}: {error.strerror}. Put Slurm on PATH.") from None
    if done.returncode:
        reason = " ".join((done.stderr or done.stdout).split())
        raise RunError(f"{command[0]} failed: {reason}. Check that Slurm answers here.")
    return done.stdout


def names_in(nodelist: str) -> list[str]:
    """The nodes of a list such as n[1-4]."""
    return output_of("scontrol", "show", "hostnames", nodelist).split()


def addresses_of(nodelist: str) -> dict[str, str]:
    """Each node's address. Slurm's name for a node need not be one."""
    shown = output_of("scontrol", "--oneliner", "show", "node", nodelist)
    return dict(re.findall(r"\bNodeName=(\S+).*?\bNodeAddr=(\S+)", shown))


def own_address() -> str:
    """The address by which other nodes reach this one."""
    if node := os.environ.get("SLURMD_NODENAME"):
        with contextlib.suppress(RunError, KeyError):
            return addresses_of(node)[node]
    return socket.gethostname()


def job_hosts() -> list[Host]:
    """The job's nodes, each once for each of its tasks. There are none outside a job."""
    if not (os.environ.get("SLURM_JOB_ID") and (nodelist := os.environ.get("SLURM_JOB_NODELIST"))):
        return []
    names, addresses = names_in(nodelist), addresses_of(nodelist)
    # As in 2(x3),1. Without --ntasks, Slurm may count a task for each CPU.
    asked = {"SLURM_NTASKS", "SLURM_NTASKS_PER_NODE"} & os.environ.keys()
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_TASKS_PER_NODE", ""))
    tasks = [int(count) for count, times in groups for _ in range(int(times or 1))]
    return [
        Host(name, addresses.get(name, name), in_slurm=True)
        for name, count in zip(names, (tasks if asked else []) + [1] * len(names), strict=False)
        for _ in range(count)
    ]


def ask_for_requeue() -> None:
    """Have our batch script requeue its job, if it started this process."""
    host, _, pid = os.environ.get(SCRIPT, "").partition(" ")
    if pid.isdigit() and host == socket.gethostname():
        with contextlib.suppress(OSError):
            os.kill(int(pid), signal.SIGUSR1)

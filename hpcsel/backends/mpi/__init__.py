"""The MPI backend: rank 0 drives and also works, and tasks go to ranks as they become free."""

import logging
import re
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcsel.backends.base import Backend, require
from hpcsel.backends.local import Local
from hpcsel.backends.mpi.channel import LONGEST_PAUSE
from hpcsel.backends.mpi.launcher import copies, plugin_for
from hpcsel.backends.mpi.ranks import Mpi
from hpcsel.errors import StudyError
from hpcsel.system.requirements import require_version, version


def _meet(world: Any) -> None:
    """Wait for all ranks without spinning. In a script, one may come much later."""
    began, everyone = time.monotonic(), world.Ibarrier()
    while not everyone.Test():
        time.sleep(min(LONGEST_PAUSE, (time.monotonic() - began) / 16))


def _unname_shared_memory() -> None:
    """Have MPICH's shared memory vanish with the ranks, once all have attached it.

    It is named after the Slurm job and step. A requeued job has the same name, and would
    fail to start on what its first attempt left.
    """
    with suppress(OSError):
        mapped = Path("/proc/self/maps").read_text()
        for name in set(re.findall(r"/dev/shm/mpich_\w+$", mapped, re.MULTILINE)):
            Path(name).unlink(missing_ok=True)


def _introduce(world: Any, command: list[str] | None) -> list[str]:
    """Each rank's host, once all are known to run the same code and command."""
    ranks = world.allgather({"host": socket.gethostname(), "version": version(), "run": command})
    ranks = [
        own if isinstance(own, dict) else {"host": f"the host of rank {rank}", "version": None}
        for rank, own in enumerate(ranks)
    ]
    try:
        # Every rank compares them with rank 0's, so that all refuse or none does.
        require_version(((own["host"], own["version"]) for own in ranks), ranks[0]["version"])
    except StudyError:
        logging.getLogger("hpcsel").disabled = world.rank > 0  # rank 0 tells the user
        raise
    if any(own["run"] != command for own in ranks):
        raise StudyError("the tasks run different commands. Give each --backend local.")
    return [own["host"] for own in ranks]


def connect(workers: int | None, command: list[str] | None = None) -> Backend:
    """The ranks as a backend, or a local one if there is only one rank.

    `command` is given when the user did not ask for MPI, and may have meant separate runs.
    """
    try:
        mpi = require("mpi4py.MPI", "mpi")
    except RuntimeError:
        raise StudyError(
            "mpi4py found no MPI library. Load your site's MPI module, or run: pip install mpich"
        ) from None
    world, vendor = mpi.COMM_WORLD, mpi.get_vendor()[0]
    if world.size < copies():
        raise StudyError(
            f"{copies()} copies were started, but {vendor} joins only {world.size}, so each would "
            f"do the whole job. Use srun --mpi={plugin_for(vendor)}, or that MPI's own mpiexec. "
            "To run on this host alone, give --backend local."
        )
    if workers not in (None, world.size) and world.rank == 0:
        logging.getLogger("hpcsel").warning("Under MPI the workers are the %d ranks.", world.size)
    if world.size == 1:
        return Local(1)
    if mpi.Query_thread() < mpi.THREAD_SERIALIZED:
        raise StudyError(
            "MPI was started without threads. Leave mpi4py.rc.thread_level as it is, or use an MPI "
            "that has MPI_THREAD_SERIALIZED."
        )
    _meet(world)
    _unname_shared_memory()
    return Mpi(world, _introduce(world, command))

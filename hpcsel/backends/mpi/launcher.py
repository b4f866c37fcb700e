"""What the launcher that started this process says of it, and how srun should start an MPI.

As a program, it prints the option that srun needs for the MPI that mpi4py loads here.
"""

import os
import re
import subprocess
from contextlib import suppress
from importlib import metadata

# An MPI launcher's own count comes first: inside a Slurm job it starts one step task a node.
_COUNTS = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_LOCAL_SIZE"


def _is_in_srun_shell() -> bool:
    """Whether a shell of `srun --pty` started this process. srun's counts are then the shell's."""
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" not in os.environ or not task.isdigit() or int(task) == os.getpid():
        return False
    import psutil

    with suppress(psutil.Error):
        return psutil.Process(int(task)).terminal() is not None
    return False


def copies() -> int:
    """How many copies of this command were started together, at the least."""
    names = [*_COUNTS, "SLURM_STEP_NUM_TASKS"]
    if _is_in_srun_shell():
        names.pop()
        if "MPI_LOCALNRANKS" not in os.environ:  # which MPICH's mpiexec sets, and srun does not
            names.remove("PMI_SIZE")
    counts = (os.environ.get(name, "") for name in names)
    return next((int(count) for count in counts if count.isdigit()), 1)


def may_be_a_rank() -> bool:
    """Whether MPI may know of other copies. Cray's launcher counts only those on this host."""
    return copies() > 1 or "PALS_RANKID" in os.environ


def plugin_for(vendor: str) -> str:
    return "pmix" if vendor == "Open MPI" else "pmi2"


def _srun_option() -> str:
    """Open MPI speaks only PMIx, and PyPI's MPICH only PMI-2. Another suits the site's default."""
    import mpi4py

    mpi4py.rc.initialize = False
    from mpi4py import MPI

    vendor, release = MPI.get_vendor()
    wheels = [own.version for own in metadata.distributions(name="mpich")]
    is_wheel = any(own.startswith("{}.{}".format(*release)) for own in wheels)
    if vendor == "Open MPI" or (vendor == "MPICH" and is_wheel):
        known = subprocess.run(["srun", "--mpi=list"], capture_output=True, text=True)
        if re.search(rf"\b{plugin_for(vendor)}\b", known.stdout + known.stderr):
            return f"--mpi={plugin_for(vendor)}"
    return ""


def main() -> None:
    with suppress(ImportError, RuntimeError):  # the ranks will say what is missing
        print(_srun_option())

"""The environment variables that a child process should, and should not, inherit."""

import os
from collections.abc import Collection
from fnmatch import fnmatchcase

_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"
# By these a launcher ties a process to its MPI world. A child that has them, and starts MPI
# itself, hangs or joins that world.
LAUNCHER = (
    *("PMI_", "PMIX_", "OMPI_", "ORTE_", "PRTE_", "HYDRA_", "HYDI_", "MPI_LOCAL", "MPIR_CVAR_"),
    *("PALS_", "ALPS_APP_", "MV2_COMM_WORLD_", "I_MPI_PMI", "I_MPI_HYDRA_", "I_MPI_PIN_"),
    *("SLURM_STEP", "SLURM_SRUN_COMM_", "SLURM_PMI"),
)
SLURM = "SLURM_", "SLURMD_"
# By these srun makes a step as large as its whole job.
JOB_SHAPE = (
    *("SLURM_NTASKS", "SLURM_NPROCS", "SLURM_NNODES", "SLURM_JOB_NUM_NODES", "SLURM_DISTRIBUTION"),
    *("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK", "SLURM_TRES_PER_TASK", "SLURM_CPU_BIND"),
)


def without(prefixes: tuple[str, ...], kept: Collection[str] = ()) -> dict[str, str]:
    """Our environment without names that start so, unless they match a pattern in `kept`."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(prefixes) or any(fnmatchcase(name, own) for own in kept)
    }


def for_job_steps(nodes: int) -> dict[str, str]:
    """Settings by which a run's own srun starts at once, on so many nodes, with our modules."""
    shape = dict.fromkeys(["SLURM_NNODES", "SLURM_JOB_NUM_NODES"], str(nodes))
    return shape | {"SLURM_OVERLAP": "1", "SLURM_CPU_BIND": "none", "SLURM_EXPORT_ENV": "ALL"}


def thread_limits(cpus: int) -> dict[str, str]:
    """Settings that keep a child's libraries from starting a thread for every core."""
    return {name: str(cpus) if cpus > 1 else os.environ.get(name, "1") for name in _THREADS}

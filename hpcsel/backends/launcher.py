"""What mpiexec or srun has told this process."""

import os

# An MPI launcher's own count comes first: inside a Slurm job it starts one step task a node.
_COUNTS = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"


def copies() -> int:
    """How many copies of this command were started together."""
    counts = (os.environ.get(name, "") for name in _COUNTS)
    return next((int(count) for count in counts if count.isdigit()), 1)

"""Memory that Python shares with a live procedure, so that a round costs one cheap call."""

from dataclasses import dataclass

from hpcsel_kernels.bundle import Bundle
from hpcsel_kernels.jit import Array, Record


@dataclass(frozen=True, eq=False)
class Mailbox(Bundle):
    """An `exchange` kernel takes some of the `runs`, and then lists the next in `trials`."""

    plan: Record  # Numba takes longer to unbox one than a round takes
    trials: Array  # the trial of each run that is needed
    runs: Array  # by run and output

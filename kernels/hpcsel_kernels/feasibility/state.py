"""The records that feasibility procedures share, whether observations are drawn or supplied."""

import numpy as np

from hpcsel_kernels.certified import TABLED

# A procedure's constants.
PLAN = np.dtype(
    [
        ("certified", "?"),  # otherwise FDP, or RFDP if there are two replicates
        ("depth", "i8"),  # the levels of the bridge kernel's tree; 0 for the step kernel
        ("replicates", "i8"),
        ("n0", "i8"),
        ("cap", "i8"),  # of one replicate
        ("budget", "i8"),
        ("beta", "f8"),  # the error allowed to one side of one test
        ("h2", "f8"),
        ("c", "f8"),
        ("shrink", "f8"),
        ("last_round", "i8"),
        ("kappa", "f8"),
        ("widths", "f8", (TABLED + 1,)),  # certified.width by n
        ("least_widths", "f8", (TABLED // 64,)),  # its minimum in each chunk and the next
    ],
    align=True,
)

# One design in one replicate. RFDP has two replicates, on independent observations.
TRIAL = np.dtype(
    [
        ("n", "i8"),
        ("start", "i8"),  # n when its round began
        ("round", "i8"),
        ("verdict", "i8"),
    ]
)

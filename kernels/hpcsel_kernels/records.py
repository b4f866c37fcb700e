"""The verdicts and records that feasibility and selection share."""

import numpy as np


def record_type(**names_by_type: str) -> np.dtype:
    """An aligned structured dtype, as in `record_type(f8="mean variance", i8="n")`."""
    fields = [(name, kind) for kind, names in names_by_type.items() for name in names.split()]
    return np.dtype(fields, align=True)


def aligned_zeros(count: int, kind: np.dtype) -> np.ndarray:
    """Records that start on a cache line, as vector loads want."""
    memory = np.zeros(count * kind.itemsize + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + count * kind.itemsize].view(kind)


# A verdict on one constraint, or on all of a design's.
OPEN, FEASIBLE, INFEASIBLE = 0, 1, -1
# It holds if sign * (the output's mean - threshold) <= 0.
CONSTRAINT = np.dtype([("output", "i8"), ("sign", "f8"), ("threshold", "f8"), ("tolerance", "f8")])
# A design's sums over macro-replications. Those of a single one are its answer.
SCORE = record_type(i8="observations selected undecided wrong")

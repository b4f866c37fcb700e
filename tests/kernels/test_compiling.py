"""What kernels take from Numba's insides: linking without machine code, and bundles."""

import copy
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest

from hpcsel_kernels.bundle import Bundle
from hpcsel_kernels.jit import kernel, standalone


@dataclass(frozen=True, eq=False)
class Things(Bundle):
    record: np.void
    cube: np.ndarray
    empty: np.ndarray
    scale: int


@kernel
def weighted(things):
    total, cube = 0.0, things.cube
    for i in range(len(cube)):
        for j in range(cube.shape[1]):
            for k in range(cube.shape[2]):
                total += cube[i][j, k] * (100 * i + 10 * j + k)
    return total


@kernel
def fill(things):
    things.record.total = things.scale * weighted(things) + len(things.empty)


def test_a_kernel_reads_and_writes_a_bundle_and_not_its_copies():
    record, cube = np.zeros(2, [("flag", "?"), ("total", "f8")]), np.arange(24.0).reshape(2, 3, 4)
    expected = (cube * np.tensordot([100, 10, 1], np.indices(cube.shape), 1)).sum()
    things, run = Things(record[1], cube, np.zeros((0, 5), "i4"), -3), standalone(fill)
    run(things)
    assert record["total"].tolist() == [0, -3 * expected]
    for other in copy.deepcopy(things), pickle.loads(pickle.dumps(things)):
        other.cube[:] = 0
        run(other)
        assert (other.record["total"], record["total"][1]) == (0, -3 * expected)
    run(replace(things, scale=2))
    assert record["total"][1] == 2 * expected


def test_python_is_told_how_to_call_a_kernel():
    with pytest.raises(KeyError, match="standalone"):
        kernel(lambda x: x + 1)(1)

"""Exponential and uniform variates, read one after another from an address.

Half the squared length of two normal variates is exponential, so they need no library
function, whose last bit may differ between machines.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hpcsel_kernels.jit import Record, apart, inlined, keep_apart
from hpcsel_kernels.philox import UNIT, normals

_NORMALS = 128

TAPE = np.dtype(
    [
        ("draws", "i4", (_NORMALS,)),
        ("values", "f8", (_NORMALS // 2,)),
        ("left", "i8"),
        ("low", "i8"),
        ("high", "i8"),
        ("seed", "u8"),
    ],
    align=True,
)


def new_tapes(seed: int, macrorep: int, streams: list[int]) -> np.ndarray:
    """Tapes of one stream give the same variates."""
    tapes = np.zeros(len(streams), TAPE)
    tapes["seed"] = seed
    tapes["high"] = (np.array(streams, np.uint64) | np.uint64(macrorep << 32)).astype(np.int64)
    return tapes


@intrinsic
def _fill(_: Any, draws: Any, low: Any, high: Any, seed: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        data = context.make_array(draws)(context, builder, arguments[0]).data
        normals(builder, _NORMALS // 64, *arguments[1:]).store(data)

    return types.void(draws, types.int64, types.int64, types.uint64), emit


@apart
def _wind(tape: Record) -> None:
    keep_apart()
    _fill(tape.draws, tape.low, tape.high, tape.seed)
    tape.low += _NORMALS // 4
    tape.left = _NORMALS // 2
    for i in range(_NORMALS // 2):
        x, y = float(tape.draws[i]), float(tape.draws[i + _NORMALS // 2])
        tape.values[i] = (x * x + y * y + 0.5) * (UNIT * UNIT / 2)  # never 0


@inlined
def exponential(tape: Record) -> float:
    if tape.left == 0:
        _wind(tape)
    tape.left -= 1
    return tape.values[np.uint64(tape.left)]


@inlined
def uniform(tape: Record) -> float:
    first = exponential(tape)
    return first / (first + exponential(tape))

"""Exponential and uniform variates, read one after another from an address."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hpcsel_kernels.jit import Record, apart, inlined, keep_apart
from hpcsel_kernels.philox import exponentials

_COUNT = 128

TAPE = np.dtype(
    [
        ("uniforms", "f4", (_COUNT,)),
        ("exponentials", "f4", (_COUNT,)),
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
def _fill(_: Any, first: Any, second: Any, low: Any, high: Any, seed: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        for lanes, array in zip(exponentials(builder, *arguments[2:]), arguments, strict=False):
            lanes.store(context.make_array(first)(context, builder, array).data)

    return types.void(first, second, types.int64, types.int64, types.uint64), emit


@apart
def _wind(tape: Record) -> None:
    keep_apart()
    _fill(tape.uniforms, tape.exponentials, tape.low, tape.high, tape.seed)
    tape.low += _COUNT // 4
    tape.left = _COUNT


@inlined
def _next(tape: Record) -> int:
    if tape.left == 0:
        _wind(tape)
    tape.left -= 1
    return np.uint64(tape.left)  # type: ignore[return-value]


@inlined
def exponential(tape: Record) -> float:
    """Never 0, which rounding could give."""
    return np.float64(tape.exponentials[_next(tape)]) + 2.0**-40


@inlined
def uniform(tape: Record) -> float:
    return np.float64(tape.uniforms[_next(tape)])

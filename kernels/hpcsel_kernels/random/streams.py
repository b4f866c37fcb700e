"""Streams of exponential and uniform variates, which are read one after another."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hpcsel_kernels.jit import Record, forbid_inlining, inlined, not_inlined
from hpcsel_kernels.random.lanes import data_of
from hpcsel_kernels.random.philox import exponentials

_COUNT = 128

STREAM = np.dtype(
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


def new_streams(seed: int, macrorep: int, numbers: list[int]) -> np.ndarray:
    """A STREAM for each number. Those with the same number give the same variates."""
    streams = np.zeros(len(numbers), STREAM)
    streams["seed"] = seed
    streams["high"] = (np.array(numbers, np.uint64) | np.uint64(macrorep << 32)).astype(np.int64)
    return streams


@intrinsic
def _fill(_: Any, first: Any, second: Any, low: Any, high: Any, seed: Any) -> Any:
    """Store the uniform variates at a counter in `first`, and their exponentials in `second`."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        for lanes, array in zip(exponentials(builder, *arguments[2:]), arguments, strict=False):
            lanes.store(data_of(context, builder, first, array))

    return types.void(first, second, types.int64, types.int64, types.uint64), emit


@not_inlined
def _refill(stream: Record) -> None:
    """Draw the stream's next buffer of variates."""
    forbid_inlining()
    _fill(stream.uniforms, stream.exponentials, stream.low, stream.high, stream.seed)
    stream.low += _COUNT // 4
    stream.left = _COUNT


@inlined
def _next(stream: Record) -> int:
    """The place in the buffer of the stream's next variate."""
    if stream.left == 0:
        _refill(stream)
    stream.left -= 1
    return np.uint64(stream.left)  # type: ignore[return-value]


@inlined
def exponential(stream: Record) -> float:
    """The stream's next variate, as an exponential of mean 1. It is never rounded to 0."""
    return np.float64(stream.exponentials[_next(stream)]) + 2.0**-40


@inlined
def uniform(stream: Record) -> float:
    """The stream's next variate, as a uniform between 0 and 1."""
    return np.float64(stream.uniforms[_next(stream)])

"""Chunks: 64 normal variates at one address, with their partial sums.

The Philox key is the seed. From its top bit down, the 128-bit counter holds the
macro-replication (32 bits), the design (32), the output (20), the replicate (3), the
level (3), the chunk (34) and the lane (4). Level 0 holds observations, and the higher
ones the bridge kernel's tree.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from hpcsel_kernels.jit import Array, Record, inlined, kernel, spliced
from hpcsel_kernels.random.lanes import F32, I32, I64, Lanes, data_of
from hpcsel_kernels.random.philox import UNIT, normals
from hpcsel_kernels.records import aligned_zeros

CHUNK = 64
LEAP = 2 * CHUNK  # two chunks at once hide each other's latency
LONG_LEAP = 4 * CHUNK
LEVELS = 8

ROWS = 2 * LEVELS * 2

# The seed, and the last even and odd chunks drawn for each replicate and level.
SOURCE = np.dtype(
    [
        ("draws", "i4", (ROWS, CHUNK)),
        ("sums", "i4", (ROWS, CHUNK)),
        ("high", "i8", (ROWS,)),
        ("low", "i8", (ROWS,)),
        ("seed", "u8"),
        ("halt", "i8"),  # another thread sets it, to end the kernel early
    ]
)


def new_source(seed: int) -> Record:
    source = aligned_zeros(1, SOURCE)[0]
    source["seed"], source["low"] = seed, -1
    return source


def _chunk_kernel(count: int) -> Any:
    """A kernel that fills `count` rows of a source with consecutive chunks."""

    @intrinsic
    def fill(_: Any, draws: Any, sums: Any, low: Any, high: Any, seed: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
            variates = normals(builder, count, *arguments[2:])
            variates.store(data_of(context, builder, draws, arguments[0]))
            variates.cumsum(CHUNK).store(data_of(context, builder, sums, arguments[1]))

        return types.void(draws, sums, types.int64, types.int64, types.uint64), emit

    @kernel
    def draw(source: Record, row: int, high: int, low: int) -> None:
        for chunk in range(count):
            source.low[row + chunk], source.high[row + chunk] = low + 16 * chunk, high
        fill(source.draws[row], source.sums[row], low, high, source.seed)

    return draw


_draw_one, _draw_two = _chunk_kernel(1), _chunk_kernel(2)


@intrinsic
def halted(_: Any, source: Any) -> Any:
    """Whether `source.halt` is set, read in a way that LLVM may not hoist out of a loop."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        field = builder.gep(arguments[0], [I32(0), I32(source.offset("halt"))])
        flag = builder.load_atomic(builder.bitcast(field, I64.as_pointer()), "monotonic", 8)
        return builder.icmp_signed("!=", flag, I64(0))

    return types.boolean(source), emit


@inlined
def address(macrorep: int, design: int, output: int, replicate: int) -> tuple[int, int]:
    """The high and low halves of the Philox counter for a stream's first observation."""
    return (macrorep << 32) | design, (output << 44) | (replicate << 41)


@inlined
def fetch(source: Record, high: int, low: int, level: int, index: int, onward: bool) -> int:
    """Draw a chunk, unless it is still at hand, and return its row in `source`.

    `onward` says that the next is likely to be wanted too. Two cost little more than one.
    """
    low |= (level << 38) | (index << 4)
    row = (low >> 37) & (ROWS - 2) | index & 1
    if source.low[row] != low or source.high[row] != high:
        if onward and index & 1 == 0:
            _draw_two(source, row, high, low)
        else:
            _draw_one(source, row, high, low)
    return row


@intrinsic
def draw_into(_: Any, outs: Any, low: Any, highs: Any, seed: Any) -> Any:
    """Store a chunk in each of one or two arrays, from as many streams. Two cost little more."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        arrays, (high, *other) = (cgutils.unpack_tuple(builder, own) for own in arguments[::2])
        variates = normals(builder, len(arrays), arguments[1], high, arguments[3], *other)
        for place, array in enumerate(arrays):
            chunk = variates.pick(range(place * CHUNK, (place + 1) * CHUNK))
            chunk.store(data_of(context, builder, outs[place], array))

    return types.void(outs, types.int64, highs, types.uint64), emit


@intrinsic
def _write(_: Any, out: Any, low: Any, high: Any, seed: Any) -> Any:
    """Store LEAP variates in `out`, as float32."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        variates = normals(builder, LEAP // CHUNK, *arguments[1:])
        (variates.cast("sitofp", F32) * UNIT).store(data_of(context, builder, out, arguments[0]))

    return types.void(out, types.int64, types.int64, types.uint64), emit


@kernel
def standard_normals(source: Record, high: int, low: int, first: int, out: Array) -> None:
    """Fill a float32 array, LEAP to a row, with a stream's variates from an even chunk on."""
    for row in range(len(out)):
        _write(out[row], low + (first << 4) + row * (LEAP // 4), high, source.seed)


@intrinsic
def _totals(_: Any, length: Any, low: Any, high: Any, seed: Any) -> Any:
    """The sums that `leap` returns, in whole UNITs. `length` must be a constant."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        variates = normals(builder, length.literal_value // CHUNK, *arguments[1:])
        gains = variates & (variates > 0).cast("sext", I32)
        wide = variates.cast("sext", I64)
        totals = [part.fold(16).cast("sext", I64).sum() for part in (variates, gains)]
        return context.make_tuple(builder, signature.return_type, [*totals, (wide * wide).sum()])

    return types.UniTuple(types.int64, 3)(length, types.int64, types.int64, types.uint64), emit


@spliced
def leap(source: Record, high: int, low: int, n: int, length: int) -> tuple[float, float, float]:
    """Sum `length` variates from n, a multiple of it: all, the positive ones, and their squares."""
    total, gains, squares = _totals(length, low + (n >> 2), high, source.seed)
    return total * UNIT, gains * UNIT, squares * UNIT**2


@inlined
def partial_sum(sums: Array, count: int) -> float:
    """The sum of a chunk's first `count` variates."""
    return sums[count - 1] * UNIT if count > 0 else 0.0


@intrinsic
def _squares(_: Any, draws: Any, start: Any, stop: Any) -> Any:
    """The sum that `sum_of_squares` returns, in whole UNITs squared."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        values = Lanes.load(builder, data_of(context, builder, draws, arguments[0]), CHUNK)
        lane = Lanes.of(builder, I32, range(1, CHUNK + 1))
        inside = (lane > arguments[1]) ^ (lane > arguments[2])
        wide = (values & inside.cast("sext", I32)).cast("sext", I64)
        return (wide * wide).sum()

    return types.int64(draws, types.int32, types.int32), emit


@inlined
def sum_of_squares(draws: Array, start: int, stop: int) -> float:
    """The sum of the squares of a chunk's variates between two places, in either order."""
    return _squares(draws, start, stop) * UNIT**2


def _screen(bridged: bool) -> Any:
    """An intrinsic whose bit i - 1 says that step i is clear of the corridor's walls."""

    @intrinsic
    def clear(_: Any, draws: Any, sums: Any, start: Any, drift: Any, room: Any, slope: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
            def load(position: int) -> Lanes:
                data = data_of(context, builder, signature.args[position], arguments[position])
                return Lanes.load(builder, data, CHUNK).cast("sitofp", F32)

            start, drift, room, slope = arguments[2:]
            step = Lanes.of(builder, F32, range(1, CHUNK + 1))
            place = load(1).fma(UNIT, step.fma(drift, start))
            wall = step.fma(builder.fneg(slope), room)
            if not bridged:
                return (wall > abs(place)).bits()
            # A Brownian bridge of unit length, with ends u and v from a line, touches it
            # with probability exp(-2uv). Below exp(-35) it counts as clear.
            after = wall - abs(place)
            before = wall + slope - abs(load(0).fma(-UNIT, place - drift))
            return ((after > 0.0) & (after * before > 17.5)).bits()

        return types.int64(draws, sums, *[types.float32] * 4), emit

    return clear


_clear_steps, _clear_bridges = _screen(bridged=False), _screen(bridged=True)


@inlined
def candidates(
    source: Record,
    row: int,
    start: float,
    drift: float,
    room: float,
    slope: float,
    bridged: bool,
) -> int:
    """A bit for each step i at which |start + drift i + sums[i]| may reach room - slope i.

    With `bridged`, a step is a Brownian path, and may reach it between its ends. The test
    is in float32 and errs towards suspicion: the rules decide, in float64.
    """
    room = min(room, 1e30)
    room -= 1e-6 * abs(room) + 1e-6 * (abs(start) + CHUNK * (abs(drift) + (slope + 8.0)))
    draws, sums = source.draws[row], source.sums[row]
    if bridged:
        return ~_clear_bridges(draws, sums, start, drift, room, slope)
    return ~_clear_steps(draws, sums, start, drift, room, slope)


@inlined
def first_bit(mask: int) -> int:
    return trailing_zeros(mask)

"""Designs in blocks of eight, so that their runs and a round's formulas take a block at a time.

The arithmetic is the general loop's, in the same order, and so gives the same bits.
"""

import math

import numpy as np

from hpcsel_kernels import moments
from hpcsel_kernels.jit import Array, Record, forbid_inlining, inlined, not_inlined, spliced
from hpcsel_kernels.random.chunks import CHUNK, first_bit
from hpcsel_kernels.random.philox import UNIT
from hpcsel_kernels.random.variates import BERNOULLI, NORMAL, observation
from hpcsel_kernels.selection.compiled import CACHED_CHUNK, Sampler, chunk_at
from hpcsel_kernels.selection.state import NOBODY, State
from hpcsel_kernels.vectors import (
    Vector,
    as_type,
    bits,
    gather,
    least,
    load,
    mask_of,
    positions,
    store,
    where,
)

LANES = 8
MOST_FIRST = 1000  # runs of a design, since a round cannot be halted
# `truth` and `scale` are the system's, and `origin`, `offset` and `m2` the moments. `mean` is
# signed so that less is better, `error` is its variance, and `runs` is a round's.
DESIGNS = "truth scale n origin offset m2 mean variance error score runs"
_STRIDE = CACHED_CHUNK.itemsize // 4


def block_type(columns: str, masks: str = "") -> np.dtype:
    """A record of columns and masks, in whole cache lines. A mask has a bit for each lane."""
    fields = [(name, "f8", (LANES,)) for name in columns.split()]
    words = [(name, "i8") for name in masks.split()]
    return np.dtype([*fields, *words, *[("spare", "i8", (LANES - len(words),))] * bool(words)])


@spliced
def locate(blocks: Array, design: int) -> tuple[Record, int]:
    """A design's block and lane."""
    return blocks[np.uint64(design >> 3)], design & 7


@inlined
def rivals_in(blocks: Array, number: int, leader: int) -> int:
    """The mask of a block's designs, but for the leader."""
    return blocks[number].present & ~((leader >> 3 == number) << (leader & 7))


@inlined
def clear(blocks: Array, systems: Array, runs: int) -> None:
    """Begin with a first stage of so many runs to make."""
    for number in range(len(blocks)):
        block, count = blocks[number], min(LANES, len(systems) - number * LANES)
        for lane in range(count):
            system = systems[number * LANES + lane, 0]
            block.truth[lane], block.scale[lane] = system.mean, system.scale
        block.present = (1 << count) - 1
        present = mask_of(block.present, load(block.n))
        store(block.runs, where(present, runs, 0.0))
        store(block.n, where(present, 0.0, 2.0))  # the empty lanes stay finite
        store(block.m2, load(block.n))
        store(block.offset, 0.0)


@inlined
def chunk_of(state: State, sampler: Sampler, design: int, n: int) -> Record:
    """The chunk with a design's run after n. The sampler's cache has a place for every design."""
    return chunk_at(sampler, design, state.progress.macrorep << 32 | design, 0, n)


@not_inlined
def _draw_chunks(
    state: State, sampler: Sampler, block: Record, number: int, run: int, lanes: int
) -> None:
    forbid_inlining()
    distribution = BERNOULLI if sampler.distribution == BERNOULLI else NORMAL
    while lanes:
        lane, lanes = first_bit(lanes) & 7, lanes & (lanes - 1)
        design, n = number * LANES + lane, int(block.n[lane]) + run
        draws = chunk_of(state, sampler, design, n).draws
        if n == 0:
            block.origin[lane] = observation(distribution, sampler.systems[design, 0], draws[0])


@inlined
def runs_at(
    state: State, sampler: Sampler, block: Record, number: int, run: int, active: Vector
) -> Vector:
    """The active designs' runs with this index in the round, each measured from its first."""
    n = load(block.n) + run
    place = n - CHUNK * np.floor(n * (1 / CHUNK))
    if bits(active & (place == 0.0)):
        _draw_chunks(state, sampler, block, number, run, bits(active & (place == 0.0)))
    place += (positions(n) + number * LANES) * _STRIDE
    noise = as_type(gather(sampler.cached, place, active, np.int32), np.float64) * UNIT
    if sampler.distribution == BERNOULLI:
        return where(noise < load(block.scale), 1.0, 0.0) - load(block.origin)
    return (load(block.truth) + load(block.scale) * noise) - load(block.origin)


@inlined
def added(
    offset: Vector, m2: Vector, n: Vector, values: Vector, active: Vector
) -> tuple[Vector, Vector]:
    """The moments, with the active designs' n-th runs added."""
    share, rise = moments.welford(offset, n, values)
    return where(active, offset + share, offset), where(active, m2 + rise, m2)


@inlined
def estimate(state: State, block: Record) -> None:
    """Count a round's runs, and renew the estimates. With no variance, the loop is `blind`."""
    n, span = load(block.n) + load(block.runs), state.outputs[0].high - state.outputs[0].low
    mean = state.criteria[0].sign * (load(block.origin) + load(block.offset))
    variance = load(block.m2) / (n - 1)
    if bits(variance <= 0.0):
        variance = where(variance > 0.0, variance, moments.unseen_variance(span, n))
        state.progress.blind |= span == 0.0
    store(block.n, n)
    store(block.mean, where(mask_of(block.present, n), mean, math.inf))
    store(block.variance, variance)
    store(block.error, variance / n)


@inlined
def export(state: State, block: Record, lane: int, design: int) -> None:
    """Put a design's runs into the state."""
    own, state.designs[design].n = state.moments[design, 0], int(block.n[lane])
    own.origin, own.mean, own.m2 = block.origin[lane], block.offset[lane], block.m2[lane]


@inlined
def add_in_order(total: float, column: Array) -> float:
    for lane in range(LANES):
        total += column[lane]
    return total


@inlined
def leader_of(state: State, blocks: Array) -> int:
    """The design with the least score. Ties go by lot, where the runs have varied."""
    scores = load(blocks[0].score)
    for number in range(1, len(blocks)):
        scores = min(scores, load(blocks[number].score))
    score, leader, best = least(scores), NOBODY, math.inf
    for number in range(len(blocks)):
        tied = bits(load(blocks[number].score) == score)
        while tied:
            design, tied = number * LANES + first_bit(tied), tied & (tied - 1)
            lot = state.designs[design].tie_break if blocks[number].m2[design & 7] else 0.0
            if lot < best:
                leader, best = design, lot
    return leader

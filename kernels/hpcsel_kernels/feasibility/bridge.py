"""The bridge kernel: a normal walk that is drawn only where it may cross the boundary.

The walk after its first stage is a tree. A node at level l splits its stretch into 64
blocks of 64**l steps. Top nodes follow one another freely. A lower node is a walk tilted
to end where its parent's block does, which is the law of a walk given that sum. Each node
is one chunk at a fixed address, so the path does not depend on the boundary that searches
it, nor on where a search stops and resumes.
"""

import math

import numpy as np

from hpcsel_kernels.feasibility.step import scan_triangle
from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.random.chunks import (
    CHUNK,
    LEVELS,
    candidates,
    fetch,
    first_bit,
    halted,
    partial_sum,
)
from hpcsel_kernels.records import OPEN

# The search's place at one level. The noise after block i is base + tilt i + the node's sums.
NODE = np.dtype([("index", "i8"), ("row", "i8"), ("pending", "i8"), ("base", "f8"), ("tilt", "f8")])


def new_stack() -> Array:
    """Scratch memory for a search of the tree: one NODE a level."""
    return np.zeros(LEVELS, NODE)


@inlined
def _seek_root(plan: Record, source: Record, walk: Record, root: int) -> None:
    """Move the walk's `root` to a top node, and its `origin` to the noise at that node's start."""
    scale = 1 << (3 * (plan.depth - 1))
    while walk.root != root and not halted(source):
        direction = 1 if root > walk.root else -1
        row = fetch(source, walk.high, walk.low, plan.depth, walk.root - (direction < 0), False)
        walk.origin += direction * scale * partial_sum(source.sums[row], CHUNK)
        walk.root += direction


@kernel
def cross_triangle(
    plan: Record,
    source: Record,
    stack: Array,
    walk: Record,
    stop: int,
    drift: float,
    height: float,
    slope: float,
) -> int:
    """Walk on to the triangle's first crossing, or to `stop`, which must lie ahead."""
    first, last = walk.n - plan.n0, stop - plan.n0 - 1
    top = level = plan.depth - 1
    index = first >> (6 * plan.depth)
    base = rise = 0.0
    while not halted(source):
        if level == top:
            _seek_root(plan, source, walk, index)
            base = walk.origin
        row = fetch(source, walk.high, walk.low, level + 1, index, level == 0)
        scale = 1 << (3 * level)
        tilt = 0.0
        if level < top:
            tilt = (rise - scale * partial_sum(source.sums[row], CHUNK)) / CHUNK
        start = plan.n0 + (index << (6 * level + 6))

        if level == 0:
            walk.n = max(walk.n, start)
            verdict = scan_triangle(
                source, row, walk, start, stop, base, tilt, drift, height, slope
            )
            if verdict != OPEN or walk.n == stop:
                return verdict
            level = 1
        else:
            shrink = 1.0 / scale
            pending = candidates(
                source,
                row,
                (base + start * drift) * shrink,
                drift * scale + tilt * shrink,
                (height - slope * start) * shrink,
                slope * scale,
                True,
            )
            first_block = (first >> (6 * level)) - index * CHUNK
            last_block = (last >> (6 * level)) - index * CHUNK
            if first_block > 0:
                pending &= -1 << first_block
            if last_block < CHUNK:
                pending |= 1 << last_block
            node = stack[level]
            node.index, node.row, node.pending = index, row, pending
            node.base, node.tilt = base, tilt

        while level <= top and stack[level].pending == 0:
            level += 1
        if level > top:
            level, index = top, walk.root + 1
            continue
        node = stack[level]
        block = first_bit(node.pending)
        node.pending &= node.pending - 1
        scale = 1 << (3 * level)
        left = partial_sum(source.sums[node.row], block)
        base = node.base + node.tilt * block + scale * left
        rise = node.tilt + scale * (partial_sum(source.sums[node.row], block + 1) - left)
        level, index = level - 1, node.index * CHUNK + block
    return OPEN


@kernel
def move(plan: Record, source: Record, stack: Array, walk: Record, n: int) -> None:
    """Take the walk forward or back to n observations."""
    if n == plan.n0:
        _seek_root(plan, source, walk, 0)
        walk.n, walk.noise = n, walk.origin
    elif n != walk.n:
        walk.n = n - 1
        cross_triangle(plan, source, stack, walk, n, 0.0, math.inf, 0.0)

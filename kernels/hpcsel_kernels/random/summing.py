"""Running sums of standard normal variates: a random walk that can be moved to any length."""

import math

import numpy as np

from hpcsel_kernels.jit import Record, kernel, spliced
from hpcsel_kernels.random.chunks import (
    CHUNK,
    LEAP,
    fetch,
    halted,
    leap,
    partial_sum,
    sum_of_squares,
)

WALK = np.dtype(
    [
        ("high", "i8"),  # the stream's address
        ("low", "i8"),
        ("n", "i8"),
        ("noise", "f8"),  # the sum of its first n variates
        ("squares", "f8"),  # the sum of their squares
    ]
)


@spliced
def leap_within(
    source: Record, walk: Record, stop: int, drift: float, room: float, length: int
) -> tuple[bool, float]:
    """Take `length` steps at once, if the total stays within `room` in whatever order they come.

    Returns whether it did, and their sum of squares.
    """
    if walk.n % length or walk.n + length > stop:
        return False, 0.0
    total = walk.n * drift + walk.noise
    above = room - total - length * max(drift, 0.0)
    below = room + total + length * min(drift, 0.0)
    # The positive steps sum to about 0.4 each. With less room the draws would be wasted.
    if not min(above, below) > length / 2:
        return False, 0.0
    rise, gains, squares = leap(source, walk.high, walk.low, walk.n, length)
    if gains + 1.0 >= above or gains - rise + 1.0 >= below:
        return False, 0.0
    walk.n += length
    walk.noise += rise
    return True, squares


@kernel
def move(source: Record, walk: Record, n: int) -> None:
    """Take the walk forward or back to n variates."""
    while walk.n != n and not halted(source):
        leapt, squares = leap_within(source, walk, n, 0.0, math.inf, LEAP)
        if leapt:
            walk.squares += squares
            continue
        direction = 1 if n > walk.n else -1
        index = (walk.n - (direction < 0)) // CHUNK
        here = walk.n - index * CHUNK
        there = max(0, min(CHUNK, n - index * CHUNK))
        row = fetch(source, walk.high, walk.low, 0, index, False)
        walk.noise += partial_sum(source.sums[row], there) - partial_sum(source.sums[row], here)
        walk.squares += direction * sum_of_squares(source.draws[row], here, there)
        walk.n += there - here

"""The step kernel: a normal walk that draws every observation, a chunk at a time.

Walks are in units of the output's standard deviation and measured from its mean, so that
neither the scale nor the place of the data costs precision.
"""

import math

import numpy as np

from hpcsel_kernels import certified, fdp
from hpcsel_kernels.chunks import (
    CHUNK,
    LEAP,
    LONG_LEAP,
    fetch,
    first_bit,
    halted,
    leap,
    partial_sum,
    sum_of_squares,
    suspects,
)
from hpcsel_kernels.jit import Record, inlined, kernel, spliced
from hpcsel_kernels.philox import UNIT
from hpcsel_kernels.records import OPEN, TABLED

# One constraint's test of one trial.
WALK = np.dtype(
    [
        ("high", "i8"),  # the stream's address
        ("low", "i8"),
        ("sign", "f8"),  # the constraint's; 0 where the output is exact
        ("drift", "f8"),  # mean - threshold
        ("tolerance", "f8"),
        ("n", "i8"),
        ("noise", "f8"),  # the sum of n standard normal variates
        ("squares", "f8"),  # of their squares, kept by `move` and `cross_certified`
        ("variance", "f8"),  # of the first stage
        ("verdict", "i8"),
        ("root", "i8"),  # the bridge kernel's present top node
        ("origin", "f8"),  # the noise where that node starts
    ]
)


@spliced
def _leap_within(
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
    """Take the walk forward or back to n observations."""
    while walk.n != n and not halted(source):
        leapt, squares = _leap_within(source, walk, n, 0.0, math.inf, LEAP)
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


@inlined
def begin(source: Record, walk: Record, n0: int, onward: bool) -> None:
    """Take the first stage."""
    row = fetch(source, walk.high, walk.low, 0, 0, onward)
    walk.n = min(n0, CHUNK)
    walk.noise = partial_sum(source.sums[row], walk.n)
    walk.squares = sum_of_squares(source.draws[row], 0, walk.n)
    if n0 > CHUNK:
        move(source, walk, n0)
    walk.variance = deviations(n0, walk.noise, walk.squares) * (1 / (n0 - 1))
    walk.verdict, walk.root, walk.origin = OPEN, 0, walk.noise


@inlined
def deviations(n: int, noise: float, squares: float) -> float:
    # The reciprocal does not wait for the variates, as a division would.
    return max(0.0, squares - noise * noise * (1 / n))


@inlined
def scan_triangle(
    source: Record,
    row: int,
    walk: Record,
    start: int,
    stop: int,
    base: float,
    tilt: float,
    drift: float,
    height: float,
    slope: float,
) -> int:
    """Follow the walk through one chunk, to its verdict or to `stop`.

    The noise at observation start + i is base + tilt i + the chunk's i-th partial sum.
    """
    sums = source.sums[row]
    mask = suspects(
        source, row, base + start * drift, drift + tilt, height - slope * start, slope, False
    )
    mask &= -1 << (walk.n - start)
    last = min(CHUNK, stop - start)
    while mask:
        i = first_bit(mask) + 1
        if i > last:
            break
        noise = base + tilt * i + sums[i - 1] * UNIT
        verdict = fdp.verdict(start + i, (start + i) * drift + noise, height, slope)
        if verdict != OPEN:
            walk.n, walk.noise = start + i, noise
            return verdict
        mask &= mask - 1
    walk.n, walk.noise = start + last, base + tilt * last + sums[last - 1] * UNIT
    return OPEN


@kernel
def cross_triangle(
    source: Record, walk: Record, stop: int, drift: float, height: float, slope: float
) -> int:
    """Walk on to the triangle's first crossing, or to `stop`. FEASIBLE is its lower side."""
    verdict = OPEN
    while verdict == OPEN and walk.n < stop and not halted(source):
        narrowest = height - slope * (walk.n + LONG_LEAP)
        if _leap_within(source, walk, stop, drift, narrowest, LONG_LEAP)[0]:
            continue
        start = walk.n & -CHUNK
        row = fetch(source, walk.high, walk.low, 0, start >> 6, True)
        base = walk.noise - partial_sum(source.sums[row], walk.n - start)
        verdict = scan_triangle(source, row, walk, start, stop, base, 0.0, drift, height, slope)
    return verdict


@spliced
def _scan_certified(
    plan: Record, source: Record, walk: Record, stop: int, least: float, room: float
) -> int:
    """Follow the walk through one chunk, in which no width is below `least`."""
    start, drift, tolerance = walk.n & -CHUNK, walk.drift, walk.tolerance
    row = fetch(source, walk.high, walk.low, 0, start >> 6, True)
    draws, sums = source.draws[row], source.sums[row]
    here, last = walk.n - start, min(CHUNK, stop - start)
    base = walk.noise - partial_sum(sums, here)
    mask = suspects(
        source, row, base + start * drift, drift, room - tolerance * start, tolerance, False
    )
    mask &= -1 << here
    i = min(last, first_bit(mask)) if mask else last
    squares, verdict = walk.squares + sum_of_squares(draws, here, i), OPEN
    while i < last and verdict == OPEN:
        squares += (draws[i] * UNIT) ** 2
        i += 1
        n, noise = start + i, base + sums[i - 1] * UNIT
        total, spread = n * drift + noise, deviations(n, noise, squares)
        if (abs(total) + n * tolerance) ** 2 >= spread * least:
            verdict = certified.verdict(plan, n, total, spread, tolerance)
    walk.n, walk.noise, walk.squares = start + i, base + sums[i - 1] * UNIT, squares
    return verdict


@kernel
def cross_certified(plan: Record, source: Record, walk: Record, stop: int) -> int:
    """Walk on until the certified stop decides, or to `stop`."""
    spread = deviations(walk.n, walk.noise, walk.squares)
    total = walk.n * walk.drift + walk.noise
    verdict = certified.verdict(plan, walk.n, total, spread, walk.tolerance)
    least, least_until = 0.0, 0
    while verdict == OPEN and walk.n < stop and not halted(source):
        start = walk.n & -CHUNK
        if start < TABLED:
            least = plan.least_widths[start >> 6]
        elif start + LEAP > least_until:
            least_until = start + start // 8
            least = certified.least_width(start, least_until, plan.beta, plan.kappa)
        # Squared deviations only grow, so the boundary stays outside this corridor.
        room = math.sqrt(deviations(walk.n, walk.noise, walk.squares) * least)
        narrowest = room - walk.tolerance * (start + LEAP)
        leapt, squares = _leap_within(source, walk, stop, walk.drift, narrowest, LEAP)
        if leapt:
            walk.squares += squares
        else:
            verdict = _scan_certified(plan, source, walk, stop, least, room)
    return verdict

"""The step kernel: a normal walk that draws every observation, a chunk at a time.

Walks are in units of the output's standard deviation and measured from its mean, so that
neither the scale nor the place of the data costs precision.
"""

import math

import numpy as np

from hpcsel_kernels import certified, fdp
from hpcsel_kernels.jit import Record, inlined, kernel, spliced
from hpcsel_kernels.random import summing
from hpcsel_kernels.random.chunks import (
    CHUNK,
    LEAP,
    LONG_LEAP,
    candidates,
    fetch,
    first_bit,
    halted,
    partial_sum,
    sum_of_squares,
)
from hpcsel_kernels.random.philox import UNIT
from hpcsel_kernels.records import OPEN

# One constraint's test of one trial. `cross_triangle` does not keep its `squares` up to date.
WALK = np.dtype(
    [
        *summing.WALK.descr,
        ("sign", "f8"),  # the constraint's; 0 where the output is exact
        ("drift", "f8"),  # mean - threshold
        ("tolerance", "f8"),
        ("variance", "f8"),  # of the first stage
        ("verdict", "i8"),
        ("root", "i8"),  # the bridge kernel's present top node
        ("origin", "f8"),  # the noise where that node starts
    ]
)


@inlined
def begin(source: Record, walk: Record, n0: int, onward: bool) -> None:
    """Start a walk with its first stage of n0 observations, and set its variance."""
    row = fetch(source, walk.high, walk.low, 0, 0, onward)
    walk.n = min(n0, CHUNK)
    walk.noise = partial_sum(source.sums[row], walk.n)
    walk.squares = sum_of_squares(source.draws[row], 0, walk.n)
    if n0 > CHUNK:
        summing.move(source, walk, n0)
    walk.variance = deviations(n0, walk.noise, walk.squares) * (1 / (n0 - 1))
    walk.verdict, walk.root, walk.origin = OPEN, 0, walk.noise


@inlined
def deviations(n: int, noise: float, squares: float) -> float:
    """The sum of n variates' squared deviations from their mean."""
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
    mask = candidates(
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
        if summing.leap_within(source, walk, stop, drift, narrowest, LONG_LEAP)[0]:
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
    mask = candidates(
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
        if start < certified.TABLED:
            least = plan.least_widths[start >> 6]
        elif start + LEAP > least_until:
            least_until = start + start // 8
            least = certified.least_width(start, least_until, plan.beta, plan.kappa)
        # Squared deviations only grow, so the boundary stays outside this corridor.
        room = math.sqrt(deviations(walk.n, walk.noise, walk.squares) * least)
        narrowest = room - walk.tolerance * (start + LEAP)
        leapt, squares = summing.leap_within(source, walk, stop, walk.drift, narrowest, LEAP)
        if leapt:
            walk.squares += squares
        else:
            verdict = _scan_certified(plan, source, walk, stop, least, room)
    return verdict

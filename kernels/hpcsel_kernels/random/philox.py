"""Variates from Philox4x32-10: normal ones by the Box-Muller transform, and exponential ones.

Salmon, Moraes, Dror and Shaw (2011), "Parallel random numbers: as easy as 1, 2, 3".
"""

import math

from llvmlite import ir

from hpcsel_kernels.random.lanes import F32, I32, Lanes

# Variates are whole multiples of UNIT, so their sums are exact in any order.
# None passes 7.5, and so 64 of them add up within an int32.
UNIT = 2.0**-22

_LOW = 0xFFFFFFFF
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_WEYL = 0x9E3779B9, 0xBB67AE85

# Chebyshev interpolants, each within 1e-7.
# -2 ln(1 + f) / f, for 1 + f between the roots of 1/2 and 2:
_LOG = (-1.99999995, 0.999999928, -0.666683866, 0.500027044, -0.399118667,
        0.331559858, -0.299548026, 0.285385164, -0.170666261)  # fmt: skip
# sin(pi t / 2) / t and cos(pi t / 2), in t squared, for |t| <= 1:
_SIN = (1.57079632, -0.64596376, 0.0796899183, -0.00467414384, 0.000151671704)
_COS = (0.999999953, -1.2336982, 0.253650674, -0.0208105152, 0.000858134467)
_ROOT_HALF_BITS = 0x3F3504F3


def philox(low: Lanes, high: Lanes, key: Lanes, lane: Lanes | int = 0) -> list[Lanes]:
    """The four output words, narrowed, for each 128-bit counter and 64-bit key.

    The counter is (`low` | `lane`, `high`). With `lane` apart, LLVM sees how much of the
    first two rounds all lanes share.
    """
    # Words stay in 64-bit lanes, where the widening multiply wants them. What gathers
    # in their upper halves is never read.
    c0, c1, c2, c3 = low | lane, low >> 32, high, high >> 32
    k0, k1 = key, key >> 32
    for _ in range(10):
        p0, p1 = (c0 & _LOW) * _MULTIPLIERS[0], (c2 & _LOW) * _MULTIPLIERS[1]
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1, (p0 >> 32) ^ c3 ^ k1, p0
        k0, k1 = k0 + _WEYL[0], k1 + _WEYL[1]
    return [word.narrow() for word in (c0, c1, c2, c3)]


def _minus_log(uniform: Lanes, factor: float) -> Lanes:
    """-factor ln(uniform), by a polynomial that gives the same bits on every CPU."""
    below_one = Lanes.of(uniform.builder, I32, [_ROOT_HALF_BITS + 0x7FFFFF] * uniform.count)
    halvings = (below_one - uniform.cast("bitcast", I32)) >> 23
    mantissa = (uniform.cast("bitcast", I32) + (halvings << 23)).cast("bitcast", F32) - 1.0
    whole = halvings.cast("sitofp", F32) * (math.log(2) * factor)
    return mantissa.polynomial([c * factor / 2 for c in _LOG]).fma(mantissa, whole)


def box_muller(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    """Two independent normal variates, in UNITs, from each pair of 32-bit words."""
    # The radius takes 39 bits, 8 of them from the angle's word, for a longer tail.
    fraction = (second & 0xFF).cast("sitofp", F32).fma(2.0**-39, 2.0**-40)
    uniform = (first >> 1).cast("sitofp", F32).fma(2.0**-31, fraction)
    radius = _minus_log(uniform, 2 / UNIT**2).sqrt()

    # The angle covers the right half circle, and one more bit mirrors it.
    angle = ((second & -0x100) | 0x80).cast("sitofp", F32) * 2.0**-31
    square = angle * angle
    cosine = (square.polynomial(_COS).cast("bitcast", I32) ^ (first << 31)).cast("bitcast", F32)
    sine = square.polynomial(_SIN) * angle
    return (radius * cosine).cast("fptosi", I32), (radius * sine).cast("fptosi", I32)


def normals(
    builder: ir.IRBuilder,
    chunks: int,
    low: ir.Value,
    high: ir.Value,
    key: ir.Value,
    other_high: ir.Value | None = None,
) -> Lanes:
    """Normal variates in UNITs, 64 a chunk, from the counters that start at (`low`, `high`).

    A chunk takes 16 counters, and `low` must be a multiple of 16 `chunks`. With `other_high`, the
    second of two chunks is at (`low`, `other_high`), and `low` need only be a multiple of 16.
    """
    count = 16 * chunks
    offsets = [*range(0, count, 2), *range(1, count, 2)]
    lows, highs, keys = (Lanes.splat(builder, scalar, count) for scalar in (low, high, key))
    if other_high is not None:
        highs = highs.pick((count * (offset >= 16) for offset in offsets), other_high)
        offsets = [offset % 16 for offset in offsets]
    words = philox(lows, highs, keys, Lanes.of(builder, low.type, offsets))
    cosines, sines = box_muller(words[0].join(words[2]), words[1].join(words[3]))
    order = (
        quarter * count + 16 * chunk + lane
        for chunk in range(chunks)
        for quarter in range(4)
        for lane in range(16)
    )
    return cosines.pick(order, sines)


def exponentials(
    builder: ir.IRBuilder, low: ir.Value, high: ir.Value, key: ir.Value
) -> tuple[Lanes, Lanes]:
    """128 uniform variates of 31 bits from 32 counters, and the exponential ones that they give."""
    lows, highs, keys = (Lanes.splat(builder, scalar, 32) for scalar in (low, high, key))
    a, b, c, d = philox(lows, highs, keys, Lanes.of(builder, low.type, list(range(32))))
    uniform = (a.join(b).join(c.join(d)) >> 1).cast("sitofp", F32).fma(2.0**-31, 2.0**-32)
    return uniform, _minus_log(uniform, 1.0)

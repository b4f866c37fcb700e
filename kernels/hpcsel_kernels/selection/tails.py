"""Student's t distribution, in logarithms, since clear claims have tails that underflow."""

import math

from hpcsel_kernels.jit import inlined, kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
FEW_DEGREES = 8.0  # below them, Hill's deviate does not serve the far tail


@inlined
def normal_tail(z: float) -> float:
    return math.erfc(z * math.sqrt(0.5)) / 2


@kernel
def log_density(z: float, freedom: float) -> float:
    """The logarithm of the t density at z."""
    half = freedom / 2
    if half > 8.0:
        scale = (1 / (192 * half * half) - 0.125) / half
    else:
        scale = math.lgamma(half + 0.5) - math.lgamma(half) - 0.5 * math.log(half)
    return scale - LOG_ROOT_TWO_PI - (half + 0.5) * math.log1p(z * z / freedom)


@inlined
def hill_deviate(log_ratio: float, freedom: float) -> float:
    """The normal deviate with a t's tail, from log1p(z² / freedom): Hill (1970), Algorithm 395."""
    a = freedom - 0.5
    y, b = a * log_ratio, 48 * (a * a)
    correction = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    return ((correction + y + 3) / b + 1) * math.sqrt(y)


@inlined
def log_normal_tail(deviate: float) -> float:
    if deviate < 30.0:
        return math.log(normal_tail(deviate))
    return -deviate * deviate / 2 - math.log(deviate) - LOG_ROOT_TWO_PI


@kernel
def log_tail(z: float, freedom: float) -> float:
    """The logarithm of P(T > z), for z >= 0. The tail is within 1% while it is above 1e-9."""
    ratio = z * z / freedom
    if freedom < FEW_DEGREES and ratio > 0.1:
        # The incomplete beta function's series.
        term = total = 1.0
        step = freedom / 2 + 0.5
        while term > 1e-7 * total:
            term *= step / ((step + 0.5) * (1 + ratio))
            total, step = total + term, step + 1
        return log_density(z, freedom) + math.log(total * z / freedom)
    return log_normal_tail(hill_deviate(math.log1p(ratio), freedom))

"""Student's t distribution, in logarithms, since clear claims have tails that underflow."""

import math

from hpcsel_kernels.jit import inlined, kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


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


@kernel
def log_tail(z: float, freedom: float) -> float:
    """The logarithm of P(T > z), for z >= 0. The tail is within 1% while it is above 1e-9."""
    ratio = z * z / freedom
    if freedom < 8.0 and ratio > 0.1:
        # The incomplete beta function's series.
        term = total = 1.0
        step = freedom / 2 + 0.5
        while term > 1e-7 * total:
            term *= step / ((step + 0.5) * (1 + ratio))
            total, step = total + term, step + 1
        return log_density(z, freedom) + math.log(total * z / freedom)
    # Hill (1970), Algorithm 395: the normal deviate with the same tail.
    y, b = (freedom - 0.5) * math.log1p(ratio), 48 * (freedom - 0.5) ** 2
    correction = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    deviate = ((correction + y + 3) / b + 1) * math.sqrt(y)
    if deviate < 30.0:
        return math.log(normal_tail(deviate))
    return -deviate * deviate / 2 - math.log(deviate) - LOG_ROOT_TWO_PI

"""Observations of compiled systems. Every distribution is a transform of one normal variate."""

import math

import numpy as np

from hpcsel_kernels.jit import Record, inlined
from hpcsel_kernels.random.philox import UNIT

DISTRIBUTIONS = "normal", "bernoulli", "exponential", "lognormal"
NORMAL, BERNOULLI, EXPONENTIAL, LOGNORMAL = range(4)

# The scale is the standard deviation, or the normal quantile of a Bernoulli output's mean.
SYSTEM = np.dtype([("mean", "f8"), ("scale", "f8")])

_LOGNORMAL_MEAN, _LOGNORMAL_SD = math.exp(0.5), math.sqrt((math.e - 1) * math.e)


@inlined
def observation(distribution: int, system: Record, draw: int) -> float:
    """One observation of a system, from a standard normal variate in UNITs."""
    noise = draw * UNIT
    if distribution == BERNOULLI:
        return 1.0 if noise < system.scale else 0.0
    if distribution == EXPONENTIAL:
        noise = -math.log(math.erfc(noise * math.sqrt(0.5)) / 2) - 1.0
    elif distribution == LOGNORMAL:
        noise = (math.exp(noise) - _LOGNORMAL_MEAN) / _LOGNORMAL_SD
    return system.mean + system.scale * noise

"""`rinott`: Rinott's two stages, and his constant by quadrature."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcsel.questions.selection.procedures.base import IndifferenceZone
from hpcsel_kernels.selection import stages


class Rinott(IndifferenceZone):
    """A second stage in which each design's runs go by its first stage's variance."""

    title = "Rinott's two stages"
    promise = "the answer is within the tolerance of the best"
    advice = (
        "Two rounds, so nearly all runs can be made at once. It takes about three times KN's runs."
    )

    def kernels(self) -> dict[str, Any]:
        return {"advance": stages.rinott}

    def constants(self) -> dict[str, Any]:
        return {"h": rinott_h(self.k, self.n0, self.alpha)}

    @property
    def last_round(self) -> int:
        return 2


def chi_squared_nodes(freedom: int) -> tuple[np.ndarray, np.ndarray]:
    """Points evenly spaced in ln x, which resolves the small variances that decide a large k."""
    from scipy.special import gammainccinv, gammaincinv

    half = freedom / 2
    ends = 2 * gammaincinv(half, 1e-30), 2 * gammainccinv(half, 1e-14)
    points = np.geomspace(*ends, 600)
    logs = half * np.log(points) - points / 2
    weights = np.exp(logs - logs.max())
    return points, weights / weights.sum()


def falling_root(error: Callable[[float], float], allowed: float) -> float:
    """Where a falling error reaches what is allowed. No bound on it holds for every k."""
    from scipy.optimize import brentq

    if error(0.0) <= allowed:
        return 0.0
    high = 1.0
    while error(high) > allowed:
        high *= 2
    return float(brentq(lambda x: error(x) / allowed - 1, 0.0, high, rtol=1e-10))


@functools.lru_cache(maxsize=256)
def rinott_h(k: int, n0: int, alpha: float) -> float:
    """Rinott's constant h, for k designs and a chance of error α."""
    from scipy.special import ndtr

    points, weights = chi_squared_nodes(n0 - 1)
    scales = 1 / np.sqrt((n0 - 1) * (1 / points + 1 / points[:, None]))

    def error(h: float) -> float:
        losses = ndtr(-h * scales) @ weights
        return float(-np.expm1((k - 1) * np.log1p(-losses)) @ weights)

    return falling_root(error, alpha)

"""The chance that any of several intervals misses."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtr

from hpcsel.questions.longrun.batch_means import Estimate


class IntervalFamily:
    """The joint risk of some intervals: Bonferroni's bound, less what correlated ones share.

    An interval adds only the chance that it misses while one that reaches no further holds.
    Naiman's (1986) inequality bounds that by the angle between the two.
    """

    def __init__(self, estimates: Sequence[Estimate]) -> None:
        self.freedom = min(own.freedom for own in estimates)
        directions = np.array([own.direction for own in estimates])
        # No BLAS, whose last bits differ between CPUs.
        products = np.array([(directions * own).sum(1) for own in directions])
        self._angles = np.arccos(np.minimum(np.abs(products), 1)) / math.pi
        self._varying = np.array([own.error > 0 for own in estimates])

    def risk(self, criticals: np.ndarray) -> float:
        ranks = criticals.argsort(kind="stable").argsort()
        angles = np.where(ranks[None, :] < ranks[:, None], self._angles, np.inf).min(1)
        freedom, criticals = self.freedom, np.minimum(criticals, 1e100)
        shared = angles * np.maximum((1 + criticals**2 / freedom) ** (-freedom / 2), 1e-300)
        return float(np.minimum(2 * stdtr(freedom, -criticals), shared)[self._varying].sum())

    def multiple(self, criticals: np.ndarray, risk: float) -> float:
        """The least multiple of the critical values that brings the joint risk down to `risk`."""
        low, high = 1e-3, 1e9
        while high > low * (1 + 1e-6):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self.risk(middle * criticals) <= risk else (middle, high)
        return high

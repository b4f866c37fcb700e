"""One score for a design, from its objectives and its noisy constraints. Less is better.

Constraints enter by an augmented Lagrangian. Its prices settle where the population lies on both
sides of a binding constraint, which is where the runs tell most about it. Several objectives are
joined by Balling's maximin fitness, which is below 0 on the front, and least where that is sparse.
"""

import numpy as np

_STIFFNESS = 1.0
_PRICES = np.array(
    [0, 0.25, 0.5, 0.75, 1, 1.5, 2.5, 8]
)  # in spreads of the objective and the excess


def spread(values: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, or less where a few wild values make most of that."""
    ordered = np.sort(values, 0)
    cut = len(values) // 6
    middle = (ordered[-1 - cut] - ordered[cut]) / 2
    return np.where(middle > 0, np.minimum(values.std(0), 2 * middle), values.std(0))


def non_dominated(values: np.ndarray) -> np.ndarray:
    """Which rows no other row beats in one column while it matches them in the rest."""
    leads = values[:, None] - values
    return ((leads.min(2) >= 0) & (leads.max(2) > 0)).sum(1) == 0


class Merit:
    """Scores rows of values: the objectives first, and then the constraints' excesses."""

    def __init__(self, objectives: int, constraints: int) -> None:
        self.objectives = objectives
        self.scales = np.ones(objectives + constraints)  # of the latest generations
        self._prices = np.zeros(constraints)  # in the first objective's units
        self._adapted = False

    @property
    def _stiffness(self) -> np.ndarray:
        return _STIFFNESS / self.scales[self.objectives :] ** 2

    def _slopes(self, values: np.ndarray) -> np.ndarray:
        """What a unit of each constraint's excess adds to the scaled objectives."""
        prices = self._prices / self.scales[0]
        return np.maximum(0, prices + self._stiffness * values[:, self.objectives :])

    def penalised(self, values: np.ndarray) -> np.ndarray:
        """Each objective in its own units, with the penalty of the constraints."""
        idle = (self._prices / self.scales[0]) ** 2
        penalty = ((self._slopes(values) ** 2 - idle) / (2 * self._stiffness)).sum(1)
        return values[:, : self.objectives] + np.outer(penalty, self.scales[: self.objectives])

    def scores(self, values: np.ndarray) -> np.ndarray:
        own = self.penalised(values) / self.scales[: self.objectives]
        if self.objectives == 1 or len(own) == 1:
            return own[:, 0]
        front = np.flatnonzero(non_dominated(own))
        leads = (own[:, None] - own[front]).min(2)
        leads[front, np.arange(len(front))] = -np.inf
        return np.maximum(leads.max(1), -1.0)

    def noise(self, values: np.ndarray, variances: np.ndarray, n: np.ndarray) -> np.ndarray:
        """About the variance that one run has in the score."""
        count = self.objectives
        slopes = self._slopes(values + np.sqrt(variances / n[:, None]))
        objectives = (variances[:, :count] / self.scales[:count] ** 2).mean(1)
        return objectives + (slopes**2 * variances[:, count:]).sum(1)

    def rescale(self, values: np.ndarray) -> None:
        """Take the scales from a new generation."""
        spreads = spread(values)
        spreads = np.where(spreads > 1e-100, spreads, self.scales)
        self.scales = np.sqrt(self.scales * spreads) if self._adapted else spreads
        self._adapted = True

    def reprice(self, values: np.ndarray) -> None:
        """Move each price towards the least at which the best designs would meet its constraint."""
        count, elite = self.objectives, max(1, len(values) // 3)
        earlier = self._prices.copy()
        for place, scale in enumerate(self.scales[count:]):
            prices, excesses = _PRICES * self.scales[0] / scale, values[:, count + place]
            low, high = 0, len(prices) - 1
            while low < high:
                self._prices[place] = prices[middle := (low + high) // 2]
                met = excesses[self.scores(values).argsort(kind="stable")[:elite]].mean() <= 0
                low, high = (low, middle) if met else (middle + 1, high)
            self._prices[place] = prices[low]
        self._prices = (self._prices + earlier) / 2

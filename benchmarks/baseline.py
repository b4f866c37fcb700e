"""Procedures as a capable user would write them: scalar Numba loops on NumPy's Generator."""

import numpy as np
from numba import njit

from harness import DELTA

N0 = 20


def eighteen(variances: str) -> tuple[np.ndarray, np.ndarray]:
    means = np.concatenate([[-DELTA] * 5, np.linspace(-DELTA, DELTA, 8), [DELTA] * 5])
    power = {"constant": 0.0, "decreasing": -0.5, "increasing": 0.5}[variances]
    return means, (1 + np.arange(18) * DELTA) ** power


@njit
def _h2(tests: int) -> float:
    return (N0 - 1) * ((2 * (1 - 0.95 ** (1 / tests))) ** (-2 / (N0 - 1)) - 1)


@njit(inline="always")
def _first_stage(rng: np.random.Generator, mean: float, sd: float) -> tuple[float, float]:
    total = squares = 0.0
    for _ in range(N0):
        y = mean + sd * rng.standard_normal()
        total += y
        squares += y * y
    return total, (squares - total * total / N0) / (N0 - 1)


@njit
def fdp(
    rng: np.random.Generator, means: np.ndarray, sds: np.ndarray, macroreps: int, tolerance: float
) -> tuple[int, int]:
    """The right answers and the observations."""
    h2, right, observations = _h2(len(means)), 0, 0
    for _ in range(macroreps):
        all_right = True
        for i in range(len(means)):
            mean, sd = means[i], sds[i]
            total, variance = _first_stage(rng, mean, sd)
            n, height = N0, h2 * variance / (2 * tolerance)
            while abs(total) < height - tolerance / 2 * n:
                total += mean + sd * rng.standard_normal()
                n += 1
            all_right &= (total <= 0) == (mean <= 0)
            observations += n
        right += all_right
    return right, observations


@njit
def rfdp(
    rng: np.random.Generator,
    means: np.ndarray,
    sds: np.ndarray,
    macroreps: int,
    tolerance: float,
    shrink: float,
) -> tuple[int, int]:
    k = len(means)
    h2, right, observations = _h2(2 * k), 0, 0
    totals, variances, feasible = np.empty((2, k)), np.empty((2, k)), np.empty((2, k), np.bool_)
    for _ in range(macroreps):
        counts, epsilon = np.full((2, k), N0), tolerance
        for side in range(2):
            for i in range(k):
                totals[side, i], variances[side, i] = _first_stage(rng, means[i], sds[i])
        while True:
            for side in range(2):
                shift = (2 * side - 1) * epsilon
                for i in range(k):
                    n, mean, sd = counts[side, i], means[i] - shift, sds[i]
                    z, height = totals[side, i] - n * shift, h2 * variances[side, i] / (2 * epsilon)
                    while abs(z) < height - epsilon / 2 * n:
                        z += mean + sd * rng.standard_normal()
                        n += 1
                    counts[side, i], totals[side, i], feasible[side, i] = n, z + n * shift, z <= 0
            if (feasible[0] == feasible[1]).all():
                break
            epsilon *= shrink
        right += (feasible[0] == (means <= 0)).all()
        observations += counts.sum()
    return right, observations


@njit
def kn(
    rng: np.random.Generator, means: np.ndarray, sd: float, macroreps: int, tolerance: float
) -> tuple[int, int]:
    """For the greatest mean, which is the first."""
    k, right, observations = len(means), 0, 0
    h2 = (N0 - 1) * ((2 * 0.05 / (k - 1)) ** (-2 / (N0 - 1)) - 1)
    heights = np.empty((k, k))
    for _ in range(macroreps):
        first = means.reshape(k, 1) + sd * rng.standard_normal((k, N0))
        totals, alive, n = first.sum(axis=1), np.arange(k), N0
        for i in range(k):
            for j in range(i + 1):
                squares = -((totals[i] - totals[j]) ** 2) / N0
                for run in range(N0):
                    squares += (first[i, run] - first[j, run]) ** 2
                heights[i, j] = heights[j, i] = h2 * squares / (N0 - 1) / (2 * tolerance)
        observations += k * N0
        kept = np.empty(k, np.int64)
        while True:
            count = 0
            for i in alive:
                for j in alive:
                    if totals[j] - totals[i] > max(0.0, heights[i, j] - tolerance * n / 2):
                        break
                else:
                    kept[count] = i
                    count += 1
            if count < len(alive):
                alive = kept[:count].copy()
            if count == 1:
                break
            for i in alive:
                totals[i] += means[i] + sd * rng.standard_normal()
            n, observations = n + 1, observations + count
        right += alive[0] == 0
    return right, observations


@njit
def ocba(
    rng: np.random.Generator, means: np.ndarray, sd: float, macroreps: int, budget: int, batch: int
) -> tuple[int, int]:
    """Each run of a batch goes to the design that has the fewest for its share."""
    k, right = len(means), 0
    for _ in range(macroreps):
        first = means.reshape(k, 1) + sd * rng.standard_normal((k, N0))
        totals, squares, n = first.sum(axis=1), (first**2).sum(axis=1), np.full(k, float(N0))
        for _ in range(k * N0, budget, batch):
            averages = totals / n
            variances, best = (squares - totals * averages) / (n - 1), averages.argmax()
            shares = variances / (averages[best] - averages + 1e-100) ** 2
            shares[best] = 0
            shares[best] = np.sqrt(variances[best] * (shares**2 / variances).sum())
            wanted = shares / n
            for _ in range(batch):
                i = wanted.argmax()
                y = means[i] + sd * rng.standard_normal()
                totals[i], squares[i] = totals[i] + y, squares[i] + y * y
                n[i] += 1
                wanted[i] = shares[i] / n[i]
        right += (totals / n).argmax() == 0
    return right, budget * macroreps

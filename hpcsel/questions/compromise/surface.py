"""The outputs' response surfaces, fitted to all the runs so far.

Each is stochastic kriging (Ankenman, Nelson and Staum, 2010): a quadratic, and a smooth departure
from it that is as large as the runs demand.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.spatial.distance import cdist

from hpcsel.questions.compromise.history import History

# The values that the likelihood chooses among, for an output that is scaled to variance 1.
_CURVATURES = 1e-5, 1e-3, 0.03, 1.0
_DEPARTURES = 1e-7, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1.0, 10.0, 100.0
_LENGTHS = 0.1, 0.25, 0.5, 1.0, 2.0, 4.0
_NUGGET = 1e-9
# A design's own variance is blended with its neighbours', as if they were so many more runs.
_BORROWED = 8

Axes = Callable[[np.ndarray], np.ndarray]  # scales points to about -1 to 1


class Sample(NamedTuple):
    """One output's number of runs, mean and variance at each point."""

    n: np.ndarray
    means: np.ndarray
    variances: np.ndarray


class Kernel(NamedTuple):
    """A surface's prior covariance, between points that are scaled to about -1 to 1."""

    curvature: float = 1.0
    departure: float = 0.1
    length: float = 1.0

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.of(a @ b.T, self.smooth(cdist(a, b), a.shape[1]))

    def smooth(self, distances: np.ndarray, d: int) -> np.ndarray:
        """Matérn's correlation, of order 5/2."""
        r = distances * (np.sqrt(5 / d) / self.length)
        return (1 + r * (1 + r / 3)) * np.exp(-r)

    def of(self, products: np.ndarray, smooth: np.ndarray) -> np.ndarray:
        return 4 + products * (2 + self.curvature * products) + self.departure * smooth


def _near_average(
    x: np.ndarray, known: np.ndarray, variances: np.ndarray, freedom: np.ndarray
) -> np.ndarray:
    """At each of `x`, the known points' variances averaged with most weight on the nearest."""
    closeness = freedom / (0.02 + cdist(x, known, "sqeuclidean") / x.shape[1]) ** 2
    return closeness @ variances / np.maximum(closeness.sum(1), 1e-300)


class Surface:
    """One output's fitted mean. With a `sign` it fits log(sign * mean), as a delay needs."""

    def __init__(self, axes: Axes, points: np.ndarray, sample: Sample, sign: int) -> None:
        self._axes, self._sign = axes, sign
        n, means, variances = sample
        self._x = x = axes(points)
        self._freedom = n - 1
        self._variances = variances / means**2 if sign else variances
        around = _near_average(x, x, self._variances, self._freedom)
        noise = (self._freedom * self._variances + _BORROWED * around) / (n - 1 + _BORROWED) / n
        y = np.log(sign * means) + noise / 2 if sign else means
        self._shift = y.mean()
        self._scale = np.sqrt(y.var() + noise.mean())
        constant = not (np.ptp(means) or variances.any())
        if constant:
            self._scale = 1.0
        y, noise = (y - self._shift) / self._scale, noise / self._scale**2 + _NUGGET
        self._kernel, self._factor, fit = _tuned(x, y, noise)
        self._weights = cho_solve((self._factor, True), y, check_finite=False)
        # Of the means themselves, so that the two scales can be compared.
        self.likelihood = fit - len(y) * np.log(self._scale)
        if sign:
            self.likelihood -= np.log(sign * means).sum()
        if constant:
            self._scale = 0.0  # it has no error either

    def _restored(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The output, and its slope in the scaled one."""
        y = self._shift + self._scale * scaled
        if not self._sign:
            return y, np.full_like(y, self._scale)
        y = self._sign * np.exp(np.minimum(y, 230))
        return y, y * self._scale

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self._restored(self._kernel(self._axes(points), self._x) @ self._weights)[0]

    def posterior(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The means at those points, their covariance, and the variance of one run at each."""
        cross = self._kernel(x := self._axes(points), self._x)
        explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        mean, slope = self._restored(cross @ self._weights)
        covariance = (self._kernel(x, x) - explained.T @ explained) * np.outer(slope, slope)
        noise = _near_average(x, self._x, self._variances, self._freedom)
        return mean, covariance, noise * mean**2 if self._sign else noise


def _tuned(x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> tuple[Kernel, np.ndarray, float]:
    """The likeliest kernel, its Cholesky factor and its log-likelihood, by steps on the grid."""
    products = x @ x.T
    distances = cdist(x, x)
    grids = (_CURVATURES, _DEPARTURES, _LENGTHS)
    smooth: dict[float, np.ndarray] = {}
    tried: dict[tuple[int, ...], tuple[float, Kernel, np.ndarray]] = {}

    def likelihood(place: tuple[int, ...]) -> float:
        if not all(0 <= at < len(grid) for at, grid in zip(place, grids, strict=True)):
            return -np.inf
        if place not in tried:
            kernel = Kernel(*(grid[at] for at, grid in zip(place, grids, strict=True)))
            if kernel.length not in smooth:
                smooth[kernel.length] = kernel.smooth(distances, x.shape[1])
            covariance = kernel.of(products, smooth[kernel.length]) + np.diag(noise)
            factor, failed = dpotrf(covariance, lower=True)
            white = y if failed else dtrtrs(factor, y, lower=True)[0]
            fit = -np.inf if failed else -white @ white / 2 - np.log(np.diag(factor)).sum()
            tried[place] = fit, kernel, factor
        return tried[place][0]

    ways = np.array([(1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1)])
    moves = [sign * way for way in ways for sign in (1, -1)]
    best = max([(2, 2, 3), (2, 5, 3), (2, 6, 1)], key=likelihood)
    last = None
    while best != last:
        steps = [tuple(np.add(best, move).tolist()) for move in moves]
        best, last = max([best, *steps], key=likelihood), best
    fit, kernel, factor = tried[best]
    return kernel, factor, fit


def _fitted(axes: Sequence[Axes], points: np.ndarray, sample: Sample, sign: int) -> Surface:
    """The surface on the scales that fit best. `sign` is that of all the runs, or else 0."""
    sizes = sign * sample.means
    signs = [0, sign] if 0 < 3 * sizes.min() < sizes.max() else [0]
    surfaces = (Surface(own, points, sample, sign) for own in axes for sign in signs)
    return max(surfaces, key=lambda surface: surface.likelihood)


class Surfaces:
    """The surfaces of all the outputs, fitted to a search's runs."""

    def __init__(self, axes: Sequence[Axes], history: History) -> None:
        runs = history.runs()
        self.experiments = history.experiments
        self.visited = np.array(list(runs))
        n = np.array([len(own) for own in runs.values()])
        table = np.vstack(list(runs.values()))
        starts = np.cumsum(n) - n
        # From each point's first run, so that equal runs have a variance of exactly 0.
        shifted = table - np.repeat(table[starts], n, axis=0)
        shifts = np.add.reduceat(shifted, starts) / n[:, None]
        squares = np.add.reduceat((shifted - np.repeat(shifts, n, axis=0)) ** 2, starts)
        means = (table[starts] + shifts).T
        variances = squares.T / np.maximum(n - 1, 1)
        signs = (table.min(0) >= 0) * 1 - (table.max(0) <= 0)
        self._surfaces = [
            _fitted(axes, self.visited, Sample(n, *own), int(sign))
            for *own, sign in zip(means, variances, signs, strict=True)
        ]

    def means(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([own.mean(points) for own in self._surfaces])

    def posterior(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Means by point. Covariances, and a run's variances, by output."""
        parts = [own.posterior(points) for own in self._surfaces]
        means, covariances, noises = map(np.array, zip(*parts, strict=True))
        return means.T, covariances, noises

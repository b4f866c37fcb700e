"""Drawing points of a region that is too large to list."""

import itertools
import math

import numpy as np

from hpcsel.questions.compromise.region import Region

_LISTED = 2000  # a region this small is listed after all


def _null_basis(rows: list[list[int]], d: int) -> np.ndarray:
    """Whole vectors, as rows, that span the whole solutions of rows @ v = 0."""
    basis = list(np.eye(d, dtype=int).astype(object))
    for row in map(np.array, rows):
        while len(moving := [i for i, v in enumerate(basis) if row @ v]) > 1:  # Euclid's algorithm
            least = min(moving, key=lambda i: abs(row @ basis[i]))
            for i in moving:
                if i != least:
                    basis[i] = basis[i] - (row @ basis[i]) // (row @ basis[least]) * basis[least]
        basis = [v for i, v in enumerate(basis) if i not in moving]
    for _, (i, j) in itertools.product(range(8), itertools.permutations(range(len(basis)), 2)):
        basis[i] = basis[i] - round(basis[i] @ basis[j] / (basis[j] @ basis[j])) * basis[j]
    return np.array(basis, np.int64).reshape(len(basis), d)


class Lattice:
    """Draws points of a region, along a basis of the steps that keep its equalities."""

    def __init__(self, region: Region) -> None:
        from scipy.optimize import linprog

        self.region, self.middle = region, np.array(region.middle[0])
        table = np.column_stack([region.rows, region.limits]).tolist()
        equal = [row[:-1] for row in table if [-own for own in row] in table]
        self._basis = _null_basis(equal, len(region.top))
        normals, offsets = region.faces
        normals, offsets = normals @ self._basis.T, offsets - normals @ self.middle
        moving = normals.any(1)
        self._normals = normals[moving]
        self._offsets = offsets[moving]
        ends = [
            linprog(sign * unit, self._normals, self._offsets, bounds=(None, None)).x
            for unit in np.eye(len(self._basis))
            for sign in (1, -1)
        ]
        self._ends = np.array([np.zeros(len(self._basis)), *(x for x in ends if x is not None)])
        self._extent = np.maximum(np.ptp(self._ends, axis=0), 1)
        # By variable, how far the region reaches.
        self.extent = np.maximum(np.ptp(self._ends @ self._basis, axis=0), 1)
        self._inverse = np.linalg.pinv(self._basis.astype(float))
        self.listed: np.ndarray | None = None
        low = np.floor(self._ends.min(0))
        high = np.ceil(self._ends.max(0))
        if math.prod((high - low + 1).tolist()) <= _LISTED:
            axes = map(range, low.astype(int), high.astype(int) + 1)
            self.listed = self._points(np.array(list(itertools.product(*axes))))

        # By variable: the steps from 0 to its least value, or 1; and whether it spans decades.
        self._base = np.maximum(-region.origin, 1)
        self._wide = (region.origin <= 0) & (region.top >= 9 * self._base)
        # The scalings of points that a response surface chooses among.
        self.axes = [self.scaled, self.logarithmic] if self._wide.any() else [self.scaled]

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """The points, scaled to about -1 to 1."""
        return 2 * (points - self.middle) / self.extent

    def logarithmic(self, points: np.ndarray) -> np.ndarray:
        """The same on a log scale, for outputs that change most among small values."""
        logs = np.log1p(points / self._base) / np.log1p(self.region.top / self._base)
        return np.where(self._wide, 2 * logs - 1, self.scaled(points))

    def _points(self, steps: np.ndarray) -> np.ndarray:
        points = self.middle + steps.astype(np.int64) @ self._basis
        return distinct(points[self.region.contains(points)])

    def _pulled(self, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The points at those steps. Any outside move to the boundary, where optima lie."""
        for _ in range(3):
            for normal, offset in zip(self._normals, self._offsets, strict=True):
                direction = normal * self._extent**2
                excess = np.maximum(steps @ normal - offset, 0) / (normal @ direction)
                steps = steps - excess[:, None] * direction
        return self._points(np.floor(steps + rng.random(steps.shape)))

    def spread(self, count: int, rng: np.random.Generator, width: float = 1.0) -> np.ndarray:
        """The middle, and up to `count` points over that share of the region's width."""
        if self.listed is not None and width == 1:
            return self.listed
        low, high = self._ends.min(0), self._ends.max(0)
        boxed = low + (high - low) * np.clip(rng.uniform(-0.2, 1.2, (count, len(low))), 0, 1)
        # Mixtures of the extremes are inside even a thin region, which the box would miss.
        mixed = rng.dirichlet(np.full(len(self._ends), 0.3), count // 4) @ self._ends
        steps = width * np.vstack([boxed[len(mixed) :], mixed])
        return distinct(self.middle[None], self._pulled(steps, rng))

    def near(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` points around the given ones, from one step to half the region away."""
        if self.listed is not None:
            return self.listed
        steps = np.rint((points - self.middle) @ self._inverse)
        own, other = (steps[rng.integers(len(steps), size=count)] for _ in range(2))
        finest = np.log(0.5 / self._extent.max())
        reach = np.exp(np.log(0.5) + (finest - np.log(0.5)) * rng.random((count, 1)))
        moves = rng.standard_normal(own.shape) * np.maximum(reach * self._extent, 0.6)
        moves *= rng.random(own.shape) < rng.uniform(0.3, 1.3, (count, 1))
        # Differences between good points follow a ridge or an edge.
        moves += (other - own) * rng.uniform(-1, 1, (count, 1)) * (rng.random((count, 1)) < 0.25)
        return self._pulled(own + moves, rng)


def distinct(*parts: np.ndarray) -> np.ndarray:
    """Each row once, in the order of its first appearance."""
    points = np.ascontiguousarray(np.vstack(parts), np.int64)
    _, first = np.unique(points.view(f"V{8 * points.shape[1]}"), return_index=True)
    return points[np.sort(first)]

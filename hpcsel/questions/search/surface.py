"""A local response surface, which pools the runs of neighbouring designs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, special

from hpcsel.questions.search.archive import Archive

_MOST_TERMS = 160  # beyond these, products of variables are left out
_pairs = cache(np.triu_indices)


@dataclass(frozen=True)
class Link:
    """The scale on which an output is taken to be quadratic, and how its variance changes."""

    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    # The slope of `inverse` at a mean, which the variance is also taken to follow.
    slope: Callable[[np.ndarray], np.ndarray]


IDENTITY = Link(lambda mean: mean, lambda own: own, np.ones_like)
LOG = Link(np.log, lambda own: np.exp(own.clip(-250, 250)), lambda mean: mean)
LOGIT = Link(special.logit, lambda own: special.expit(own.clip(-30, 30)), lambda m: m * (1 - m))


def link_for(means: np.ndarray, threshold: float) -> Link:
    """The link for a constrained output. Chances and waits bend sharply near their limits."""
    if means.min() < 0 or threshold <= 0 or means.min() == means.max():
        return IDENTITY
    return LOGIT if means.max() <= 1 and threshold < 1 else LOG


def degrees(numbers: int, others: int, designs: int) -> list[int]:
    """What so many designs can fit: 0 is a plane, 1 adds squares, and 2 adds products."""
    sizes = [numbers, 2 * numbers, numbers * (numbers + 3) // 2]
    fitting = [own for own in range(3) if designs >= 1.5 * (sizes[own] + others) + 5]
    return [own for own in fitting if own < 2 or (numbers > 1 and sizes[own] <= _MOST_TERMS)]


def terms(coordinates: np.ndarray, numbers: int, degree: int) -> np.ndarray:
    """The regression's columns. Coordinates after the first `numbers` mark categories."""
    own, columns = coordinates[:, :numbers], [np.ones((len(coordinates), 1)), coordinates]
    if degree == 1:
        columns.append(own**2 - 1)
    elif degree == 2:
        first, second = _pairs(numbers)
        columns.append(own[:, first] * own[:, second] - (first == second))
    return np.hstack(columns)


class Regression:
    """One output's fit to the designs' means, by iteratively reweighted least squares."""

    def __init__(
        self, columns: np.ndarray, means: np.ndarray, n: np.ndarray, link: Link, ridge: float = 1e-3
    ) -> None:
        self.link = link
        fitted = means if link is IDENTITY else (means + np.average(means, weights=n)) / 2
        for _ in range(1 if link is IDENTITY else 4):
            slopes = np.maximum(link.slope(fitted), 1e-300)
            weights, working = n * slopes, link.forward(fitted) + (means - fitted) / slopes
            level = np.average(working, weights=weights)
            gram = (columns.T * weights) @ columns
            gram[np.diag_indices_from(gram)] += (
                max(ridge, 0.1 * (link is not IDENTITY)) * weights.mean()
            )
            self._root = linalg.solve_triangular(
                np.linalg.cholesky(gram), np.eye(len(gram)), lower=True, check_finite=False
            )
            moment = columns.T @ (weights * (working - level))
            self.coefficients = self._root.T @ (self._root @ moment)
            self.coefficients[0] += level
            fitted = link.inverse(columns @ self.coefficients)
        self.fitted = fitted
        leverage = weights * ((columns @ self._root.T) ** 2).sum(1)
        # What each design's error would be if it were left out of the fit.
        self.left_out = (means - fitted) / np.maximum(1 - leverage, 0.05)
        self.residuals = (means - fitted) / np.sqrt(np.maximum(1 - leverage, 0.05))
        pearson = n * (means - fitted) ** 2 / np.maximum(link.slope(fitted), slopes / 10)
        self._dispersion = pearson.sum() / max(1.0, len(n) - leverage.sum())

    def mean(self, columns: np.ndarray) -> np.ndarray:
        """On the link's scale."""
        return columns @ self.coefficients

    def error(self, columns: np.ndarray) -> np.ndarray:
        """The standard error of `mean`."""
        return np.sqrt(self._dispersion * ((columns @ self._root.T) ** 2).sum(1) + 1e-300)


def smoothed_constraint(
    archive: Archive, rows: np.ndarray, place: int
) -> tuple[np.ndarray, np.ndarray]:
    """Signed means of one criterion that are drawn towards a plane, and how much is their own.

    Optimisers go by ranks. By its own few runs, a design with a rare event would mostly rank as
    if it had none.
    """
    criterion, n = archive.criteria[place], archive.n[rows]
    means = archive.means(rows)[:, archive.columns[place]]
    points, squares = (
        archive.points[rows][:, archive.space.ordered],
        archive.squares(rows)[:, place],
    )
    shares = np.ones(len(rows))
    if squares.any() and len(rows) >= points.shape[1] + 8:
        coordinates = (points - points.mean(0)) / (points.std(0) + 1e-12)
        link = link_for(means, criterion.threshold)
        fit = Regression(terms(coordinates, points.shape[1], 0), means, n, link, ridge=0.5)
        slopes = link.slope(fit.fitted) + 1e-300
        noise = squares.sum() / ((n - 1) @ slopes) / n  # of each mean, over its slope
        misfit = max(np.mean(fit.left_out**2 / slopes - noise), 0.05 * noise.mean())
        shares = misfit / (misfit + noise)
        means = fit.fitted + shares * (means - fit.fitted)
    return criterion.sign * (means - criterion.threshold), shares

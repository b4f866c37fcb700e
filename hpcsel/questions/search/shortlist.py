"""The second stage: finalists that differ, and whose search runs leave them a chance."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hpcsel.questions.search.allocation import Round, as_round, evenly
from hpcsel.questions.search.exploration import Exploration
from hpcsel.questions.search.merit import non_dominated
from hpcsel.questions.search.neighbourhood import Neighbourhood, ranked, squared_distances

_CANDIDATES, _NEIGHBOURS = 120, 12
_REGIONS = 3  # that get surfaces
_LUCK = 1.5  # standard errors by which a visited design is taken to be flattered
_DRAFTS, _TRIED = 2, 0.25  # and their share of the runs that the search has left
# Margins inside the constraints, as multiples of the least that the remaining runs could prove.
_RUNGS = 1.15, 0.75, 1.7, 3.0
_CHANCE = 2.5  # standard errors behind the best, beyond which a design has none
_APART = 0.25  # the least distance between finalists, within a neighbourhood


@dataclass(frozen=True)
class Estimates:
    """Designs, with what the search says of them. No reported figure may rest on that."""

    designs: np.ndarray
    values: np.ndarray  # signed, by design and criterion
    errors: np.ndarray

    def __len__(self) -> int:
        return len(self.designs)

    def __getitem__(self, which: np.ndarray | list[int]) -> "Estimates":
        return Estimates(self.designs[which], self.values[which], self.errors[which])

    def __add__(self, other: "Estimates") -> "Estimates":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Estimates(*map(np.vstack, pairs))


def shortlist(
    search: Exploration, runs: int, rng: np.random.Generator, draft: bool = False
) -> tuple[Estimates, np.ndarray]:
    """The finalists for a last stage of so many runs, and one run's standard deviation near them.

    A `draft` has only the first few.
    """
    archive, plan = search.archive, search.plan
    pool, noise = _smoothed(search, rows := archive.usable()), np.sqrt(search.pooled)
    if len(plan.problem.objectives) > 1:
        return pool[_along_front(search, pool, plan.provable_margins(noise, runs / 8))], noise
    regions = _regions(search, rows, pool, 1 if draft else _REGIONS)
    noise = regions[0].noise() if regions[0].fits else noise
    unit = plan.provable_margins(noise, runs / plan.wanted)
    rungs = _RUNGS[: 1 if not unit.any() else 2 if draft else None]
    chosen = _Choice(3 if draft else plan.problem.k, regions[0], search)
    for region in (own for own in regions if own.fits):
        pool = _blended(pool, region, search, noise)
        for rung in rungs if region is regions[0] else rungs[:1]:
            design = region.optimum(rung * unit, rng)[None]
            values, errors = region.predict(plan.space.points_of(design))
            errors[:, 0] = np.hypot(errors[:, 0], region.misfit()[0])
            if (values - errors)[:, 1:].max(initial=0) <= 0 and not archive.has_failed(design[0]):
                spare = 2 if unit.any() and not draft else 1
                chosen.offer(Estimates(design, values, errors), spare)
    proposed = len(chosen)
    # The surfaces may be wrong, or lead to where the simulator fails.
    for rung in (1.0, _RUNGS[-1], *rungs) if unit.any() else rungs:
        order = ranked(pool.values + pool.errors, rung * unit, search.merit.scales)
        chosen.offer(pool[order[:1]])
    chosen.fill(pool, unit)
    # A visited design is the luckiest of many.
    chosen.estimates.values[proposed:, 0] += _LUCK * chosen.estimates.errors[proposed:, 0]
    return chosen.estimates, noise


def trials(
    search: Exploration, rng: np.random.Generator, announce: Callable[[np.ndarray], None]
) -> Iterator[Round]:
    """Rounds that try draft shortlists, so that the last one is at the right margins."""
    plan, archive = search.plan, search.archive
    left = plan.budget - search.spent
    size = int(_TRIED * left / _DRAFTS)
    size = size // plan.batch * plan.batch or size
    for _ in range(_DRAFTS if plan.problem.constraints and size >= 4 * plan.problem.k else 0):
        draft, _ = shortlist(search, left - _DRAFTS * size, rng, draft=True)
        announce(rows := archive.rows_of(draft.designs))
        more = evenly(size, np.zeros(len(rows))) if not plan.is_exact else archive.n[rows] == 0
        yield as_round(rows, more.astype(np.int64))


class _Choice:
    """The finalists so far."""

    def __init__(self, most: int, region: Neighbourhood, search: Exploration) -> None:
        self._most, self._region, self._search = most, region, search
        self._space = search.plan.space
        empty = np.zeros((0, len(search.plan.criteria)))
        self.estimates = Estimates(np.zeros((0, len(self._space))), empty, empty)

    def __len__(self) -> int:
        return len(self.estimates)

    def offer(self, one: Estimates, spare: int = 0, apart: float = 0.02) -> None:
        """Take a design if it differs from those taken, and `spare` places are then left."""
        if len(self) and len(self) + spare >= self._most:
            return
        points = self._space.points_of((self.estimates + one).designs)
        coarse = self._space.counts <= 100
        distinct = (points[:-1] != points[-1])[:, coarse].any(1)
        if (distinct | (self._region.distances(points[:-1], points[-1]) > apart)).all():
            self.estimates += one

    def fill(self, pool: Estimates, unit: np.ndarray) -> None:
        """Add visited designs that may be the best, and any others that the answer needs."""
        wanted = self._search.plan.wanted
        order = ranked(pool.values + pool.errors, unit, self._search.merit.scales)
        hopes = pool.values - _CHANCE * pool.errors
        for place in order[hopes[order, 1:].max(1, initial=0) <= 0]:
            ours = self.estimates
            safe = np.sort((ours.values + ours.errors)[(ours.values[:, 1:] <= -unit).all(1), 0])
            if len(safe) < wanted or hopes[place, 0] <= safe[wanted - 1]:
                self.offer(pool[[place]], apart=_APART)
        for place in order:
            if len(self) >= min(self._most, wanted + 1):
                break
            self.offer(pool[[place]], apart=0.0)


def _candidates(search: Exploration, bounds: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The places of the best designs in each of some directions, and of the safest."""
    merit, count = search.merit, search.merit.objectives
    scaled = merit.penalised(bounds) / merit.scales[:count]
    directions = [*np.eye(count)]
    if count > 1:
        directions += [*np.random.default_rng(0).dirichlet([1] * count, 9)]
    keys = [((scaled - scaled.min(0)) * (own + 0.02)).max(1) for own in directions]
    if len(merit.scales) > count:
        excess = np.maximum(0, (bounds + errors)[:, count:] / merit.scales[count:]).sum(1)
        keys.append(np.lexsort([scaled.sum(1), excess]).argsort())
    each = max(_CANDIDATES, 3 * search.plan.problem.k) // len(keys) + 1
    return np.unique([key.argsort(kind="stable")[:each] for key in keys])


def _smoothed(search: Exploration, rows: np.ndarray) -> Estimates:
    """The designs that look best, with their means drawn towards those of their neighbours."""
    archive, count, pooled = search.archive, search.merit.objectives, search.pooled.copy()
    if (overall := archive.pooled_variance(rows)) is not None:
        # The best designs' runs may all have missed a rare event.
        pooled[count:] = np.maximum(pooled, overall)[count:]
    values, n = archive.values(rows), archive.n[rows]
    errors = np.sqrt(archive.variances(rows, pooled) / n[:, None])
    picked = _candidates(search, values + errors, errors)
    means, spreads = values[picked], errors[picked]
    size = min(_NEIGHBOURS * (1 + (count < len(pooled))), len(rows) - 1)
    for place, own in enumerate(picked if size > 1 else ()):
        distances = squared_distances(archive, rows, archive.points[rows[own]])
        distances[own] = np.inf
        near = np.argpartition(distances, size)[:size]
        level = (shares := n[near] / n[near].sum()) @ values[near]
        scatter = shares @ (values[near] - level) ** 2
        real = np.maximum(scatter - shares @ errors[near] ** 2, scatter / 4)
        real = np.maximum(real, pooled / n[near].sum())
        means[place], spreads[place] = _combined(values[own], errors[own], level, np.sqrt(real))
    return Estimates(archive.designs[rows[picked]], means, spreads)


def _combined(
    values: np.ndarray, errors: np.ndarray, others: np.ndarray, their_errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two estimates, weighted by their precisions. If both are exact, the first holds."""
    share = errors**2 / (errors**2 + their_errors**2 + 1e-300)
    return values + share * (others - values), errors * np.sqrt(1 - share)


def _blended(
    pool: Estimates, region: Neighbourhood, search: Exploration, noise: np.ndarray
) -> Estimates:
    """The pool, with the surfaces' word in place of the neighbours' where they hold."""
    archive = search.archive
    points = search.plan.space.points_of(pool.designs)
    if not len(inside := np.flatnonzero(region.distances(points) <= region.reach)):
        return pool
    rows = archive.rows_of(pool.designs[inside])
    own = np.sqrt(archive.variances(rows, noise**2, 30) / archive.n[rows, None])
    predicted, unsure = region.predict(points[inside])
    values, errors = pool.values.copy(), pool.errors.copy()
    values[inside], errors[inside] = _combined(
        archive.values(rows), own, predicted, np.hypot(unsure, region.misfit())
    )
    return Estimates(pool.designs, values, errors)


def _regions(
    search: Exploration, rows: np.ndarray, pool: Estimates, most: int
) -> list[Neighbourhood]:
    """The neighbourhood of the best design, and of others far from it that have a chance."""
    archive, merit = search.archive, search.merit
    points = search.plan.space.points_of(pool.designs)
    bounds = merit.scores(pool.values + pool.errors)
    hopeful = merit.scores(pool.values - pool.errors) <= bounds.min()
    if search.plan.problem.constraints:  # by the scores, the best may be far outside
        cautious = pool.values + pool.errors / np.append(1, np.full(len(merit.scales) - 1, 2))
        bounds = ranked(cautious, np.zeros(1), merit.scales).argsort()
        hopes = pool.values - pool.errors
        hopeful = (hopes[:, 0] <= cautious[bounds.argmin(), 0]) & (hopes[:, 1:].max(1) <= 0)
        hopeful[bounds.argmin()] = True
    regions: list[Neighbourhood] = []
    for _ in range(most):
        if not hopeful.any():
            break
        place = np.flatnonzero(hopeful)[bounds[hopeful].argmin()]
        region = Neighbourhood(archive, merit, rows, points[place])
        if all(own.distances(region.centre[None])[0] > 1.5 for own in regions):
            regions.append(region)
        hopeful &= region.distances(points) > 2
        hopeful[place] = False
    return regions


def _along_front(search: Exploration, pool: Estimates, margins: np.ndarray) -> list[int]:
    """Designs of the Pareto front that are far apart, beginning with its ends."""
    count, scales = search.merit.objectives, search.merit.scales
    bounds = pool.values + pool.errors
    excess = (np.maximum(0, bounds[:, count:] + margins) / scales[count:]).sum(1)
    safe = np.flatnonzero(excess <= np.sort(excess)[min(3, len(excess) - 1)])
    # A trace of the other objectives keeps out designs that gain next to nothing in one.
    scaled = bounds[safe, :count] / scales[:count]
    front = safe[non_dominated(scaled + 0.01 * scaled.sum(1, keepdims=True))]
    places = pool.values[front, :count]
    places = places / (np.ptp(places, axis=0) + 1e-100)
    chosen = list(dict.fromkeys(places.argmin(0).tolist()))[: search.plan.problem.k]
    while len(chosen) < min(len(front), search.plan.problem.k):
        distances = np.linalg.norm(places[:, None] - places[chosen], axis=2).min(1)
        distances[chosen] = -1
        chosen.append(int(distances.argmax()))
    return front[chosen].tolist()

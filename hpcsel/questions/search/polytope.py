"""Exact linear constraints on a search's variables, and moving a design inside them."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
from scipy import optimize

from hpcsel.questions.linear import MILP_OPTIONS, Inequality
from hpcsel.questions.search.variables import Continuous, Listed, Stepped, Variable

_ROUNDING = 1e-12  # what floating point may lose, as a share of a constraint's terms


class Polytope:
    """The values within the variables' ranges for which rows @ values <= limits."""

    def __init__(self, variables: Sequence[Variable], inequalities: Sequence[Inequality]) -> None:
        self.variables = variables
        rows = [[own.coefficients.get(one.name, 0) for one in variables] for own in inequalities]
        self.rows = np.array(rows, float).reshape(len(inequalities), len(variables))
        self.limits = np.array([own.bound for own in inequalities], float)
        self._strict = np.array([own.strict for own in inequalities], bool)
        self._low, self._high = (
            np.array([[own.low, own.high] for own in variables]).reshape(-1, 2).T
        )
        self._used = abs(self.rows).sum(0) > 0
        self._discrete = np.array([not isinstance(own, Continuous) for own in variables], bool)
        opposed = (self.rows[:, None] == -self.rows).all(2) & (self.limits[:, None] == -self.limits)
        self._equal = opposed.any(1)
        # So far inside a face, rounding a continuous value cannot cross it.
        last = [own.resolution if isinstance(own, Continuous) else 0 for own in variables]
        self._inset = abs(self.rows) @ np.array(last, float) * ~self._equal

    def excess(self, values: np.ndarray) -> np.ndarray:
        """By constraint, how far each row of values breaks it. It is 0 where that holds."""
        slack = _ROUNDING * (abs(values) @ abs(self.rows.T) + abs(self.limits)) + 1e-300
        return np.maximum(
            0, values @ self.rows.T - self.limits + np.where(self._strict, slack, -slack)
        )

    def contains(self, values: np.ndarray) -> np.ndarray:
        return self.excess(values).sum(-1) == 0

    def nearest_allowed(self, values: np.ndarray) -> np.ndarray:
        """Each row with every value rounded to one that its variable allows."""
        rounded = np.empty_like(values)
        for place, own in enumerate(self.variables):
            rounded[:, place] = own.nearest(values[:, place])
        return rounded

    def repaired(self, values: np.ndarray) -> np.ndarray:
        """For each row of values within the ranges, a design inside that is at or near it."""
        designs = self.nearest_allowed(values)
        if len(outside := np.flatnonzero(~self.contains(designs))):
            relaxed = self._relaxed(values[outside])
            designs[outside] = rounded = self.nearest_allowed(relaxed)
            for place in np.flatnonzero(~self.contains(rounded)):
                designs[outside[place]] = self._mended(rounded[place], relaxed[place])
        return designs

    def _relaxed(self, values: np.ndarray) -> np.ndarray:
        """The nearest points inside. Most lie on the one face that is furthest off."""
        widths = self._high - self._low
        lengths = np.linalg.norm(self.rows * widths, axis=1) + 1e-300
        distances = (values @ self.rows.T - self.limits + self._inset) / lengths
        normals = (self.rows * widths / lengths[:, None])[distances.argmax(1)]
        moved = values - np.maximum(0, distances.max(1))[:, None] * normals * widths
        within = ((moved >= self._low) & (moved <= self._high)).sum(1) == len(widths)
        for place in np.flatnonzero(~(within & self.contains(moved))):
            moved[place] = self._projected(values[place], self._used, self._inset)
        return moved

    def _projected(self, values: np.ndarray, free: np.ndarray, inset: np.ndarray) -> np.ndarray:
        """The nearest point inside that differs only in `free`, by Lawson and Hanson's method."""
        if not len(widths := (self._high - self._low)[free]):
            return values
        unit, own = np.eye(len(widths)), values[free]
        normals = np.vstack([self.rows[:, free] * widths, unit, -unit])
        room = [self.limits - inset - self.rows @ values, (self._high[free] - own) / widths]
        offsets = np.concatenate([*room, (own - self._low[free]) / widths])
        lengths = np.linalg.norm(normals, axis=1)
        system = -np.vstack([normals.T, offsets])[:, lengths > 0] / lengths[lengths > 0]
        target = np.append(np.zeros(len(widths)), 1.0)
        try:
            residual = system @ optimize.nnls(system, target, maxiter=30 * system.size)[0] - target
        except RuntimeError:
            return values
        moved = values.copy()
        if residual[-1] < -1e-9:  # or else there is none
            moved[free] -= widths * residual[:-1] / residual[-1]
        return moved.clip(self._low, self._high)

    def _mended(self, design: np.ndarray, target: np.ndarray) -> np.ndarray:
        """A design that rounding has put outside, moved back in by the quickest way that works."""
        beside = cache(self._beside)  # a step changes only one value
        for _ in range(2 * len(design)):
            if self.contains(moved := self._smoothed(design)):
                return moved
            if (stepped := self._step(design, target, beside)) is None:
                break
            if self.contains(design := stepped):
                return design
        if len(inside := (near := self._two_away(design))[self.contains(near)]):
            return inside[self._distances(inside, target).argmin()]
        solved = self.solve(target)
        return self.inside if solved is None or not self.contains(solved) else solved

    def _smoothed(self, design: np.ndarray) -> np.ndarray:
        """The design, moved inside by its continuous values if that can be done."""
        if not (free := self._used & ~self._discrete).any():
            return design
        for share in 0.5, 0:  # a thin region has no room for the inset
            moved = self._projected(design, free, share * self._inset)
            for own in self.nearest_allowed(moved[None])[0], moved:
                if self.contains(own):
                    return own
        return design

    def _beside(self, place: int, value: float) -> np.ndarray:
        """A variable's allowed values just below and just above one."""
        return self.variables[place].nearest(np.full(2, value), np.array([-1, 1]))

    def _step(
        self, design: np.ndarray, target: np.ndarray, beside: Callable[[int, float], np.ndarray]
    ) -> np.ndarray | None:
        """Of the steps in one variable that break the constraints less, the nearest to `target`."""
        places = np.flatnonzero(self._used & self._discrete).tolist()
        if not places:
            return None
        options = np.tile(design, (len(places), 2, 1))
        options[range(len(places)), :, places] = [beside(at, design[at]) for at in places]
        options = options.reshape(-1, len(design))
        lengths = abs(self.rows).sum(1) + 1e-300
        excess = (self.excess(options) / lengths).sum(1)
        better = excess < (self.excess(design) / lengths).sum() * (1 - 1e-9)
        options = options[better]
        return options[self._distances(options, target).argmin()] if len(options) else None

    def _two_away(self, design: np.ndarray) -> np.ndarray:
        """The designs that differ by a few steps in two variables, as an equality may need."""
        places = np.flatnonzero(self._used & self._discrete)
        # Variables with the same coefficients cannot mend what single steps could not.
        places = places[np.unique(self.rows[:, places], axis=1, return_index=True)[1]][:8].tolist()
        shifts = np.arange(-5, 6)
        values = {at: self.variables[at].nearest(np.full(11, design[at]), shifts) for at in places}
        pairs = list(itertools.combinations(places, 2))
        near = np.tile(design, (len(pairs), 11, 11, 1))
        for grid, (first, second) in zip(near, pairs, strict=True):
            grid[..., first], grid[..., second] = values[first][:, None], values[second]
        return near.reshape(-1, len(design))

    def _distances(self, designs: np.ndarray, target: np.ndarray) -> np.ndarray:
        return (abs(designs - target) / (self._high - self._low)).sum(1)

    def solve(self, target: np.ndarray) -> np.ndarray | None:
        """A design inside that is nearest to `target`, by integer programming. None if none is."""
        if not self._used.any():
            return target if self.contains(target) else None
        # The unknowns are steps, shares of a continuous range, or a 0/1 for each listed value.
        places, columns = np.flatnonzero(self._used).tolist(), list[tuple[float, ...]]()
        for place in places:
            own = self.variables[place]
            if isinstance(own, Listed):
                columns += [(place, value - own.low, 1, 1) for value in own.values]
            elif isinstance(own, Stepped):
                columns.append((place, own.step, own.count - 1, 1))
            else:
                columns.append((place, own.high - own.low, 1, 0))
        owners, sizes, tops, whole = np.array(columns).T
        owned = owners == np.array(places)[:, None]
        rises, widths = owned * sizes, (self._high - self._low)[places]
        rows, aim = self.rows[:, places] @ rises, (target - self._low)[places] / widths
        room = self.limits - self.rows @ self._low
        scales = np.where(rows.any(1), np.where(rows, abs(rows), np.inf).min(1), 1.0)
        room = room / scales - 1e-5 * self._strict
        choices = owned[[isinstance(self.variables[own], Listed) for own in places]]
        shares, slack = rises / widths[:, None], np.eye(len(places))

        def padded(block: np.ndarray) -> np.ndarray:
            return np.hstack([block, np.zeros((len(block), len(places)))])

        solved = optimize.milp(
            np.append(np.zeros(len(tops)), np.ones(len(places))),
            integrality=np.append(whole, np.zeros(len(places))),
            bounds=optimize.Bounds(0, np.append(tops, np.full(len(places), np.inf))),
            constraints=[
                optimize.LinearConstraint(padded(rows / scales[:, None]), ub=room),
                optimize.LinearConstraint(padded(choices), 1, 1),
                optimize.LinearConstraint(np.hstack([shares, -slack]), ub=aim),
                optimize.LinearConstraint(np.hstack([shares, slack]), lb=aim),
            ],
            options=MILP_OPTIONS | {"mip_rel_gap": 0.5},
        )
        if solved.x is None:
            return None
        values = target.copy()
        values[places] = self._low[places] + rises @ solved.x[: len(tops)]
        design = self.nearest_allowed(values[None])[0]
        return design if self.contains(design) else self._smoothed(design)

    @cached_property
    def inside(self) -> np.ndarray:
        """One design inside, or NaNs if there is none."""
        solved = self.solve(self.nearest_allowed((self._low + self._high)[None] / 2)[0])
        return solved if solved is not None and self.contains(solved) else self._low * np.nan

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.inside).any())

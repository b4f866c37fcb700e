"""The designs of a compromise: ranges and linear constraints, which are never listed.

A point counts each variable's steps from its least value.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.questions.linear import MILP_OPTIONS, Inequality, empty_region

Point = tuple[int, ...]


@dataclass(frozen=True)
class Variable:
    """A parameter that takes evenly spaced values: `least`, and `steps` more above it."""

    name: str
    least: Fraction
    step: Fraction
    steps: int
    whole: bool  # its values are integers

    def value(self, position: int) -> int | float:
        exact = self.least + self.step * int(position)
        return int(exact) if self.whole else float(exact)


class Region:
    """The points with 0 <= point <= top and rows @ point <= limits, all in whole numbers."""

    def __init__(
        self,
        variables: Sequence[Variable],
        fixed: dict[str, Any],
        inequalities: Sequence[Inequality],
    ) -> None:
        self.variables = variables
        self.fixed = fixed
        self.inequalities = inequalities
        self.top = np.array([own.steps for own in variables])
        table = np.array(list(map(self._integer_row, inequalities)), object)
        table = table.reshape(len(inequalities), len(variables) + 1)
        if (abs(table) @ np.append(self.top, 1).astype(object)).sum() < 2**62:
            table = table.astype(np.int64)
        self.rows, self.limits = table[:, :-1], table[:, -1]

    def _integer_row(self, inequality: Inequality) -> list[int]:
        factors = [inequality.coefficients.get(own.name, Fraction()) for own in self.variables]
        row = [factor * own.step for factor, own in zip(factors, self.variables, strict=True)]
        unit = Fraction(
            math.gcd(*(own.numerator for own in row)) or 1,
            math.lcm(*(own.denominator for own in row)),
        )
        at_least = sum(f * own.least for f, own in zip(factors, self.variables, strict=True))
        bound = (inequality.bound - at_least) / unit
        limit = math.ceil(bound) - 1 if inequality.strict else math.floor(bound)
        return [*(int(own / unit) for own in row), limit]

    def parameters(self, point: Sequence[int]) -> dict[str, Any]:
        return self.values(point) | self.fixed

    def values(self, point: Sequence[int]) -> dict[str, Any]:
        return {own.name: own.value(at) for own, at in zip(self.variables, point, strict=True)}

    @cached_property
    def origin(self) -> np.ndarray:
        """The point at which every variable's value is 0."""
        return np.array([float(-own.least / own.step) for own in self.variables])

    def contains(self, points: np.ndarray) -> np.ndarray:
        inside = ((points >= 0) & (points <= self.top)).all(1)
        return inside & (points.astype(self.rows.dtype) @ self.rows.T <= self.limits).all(1)

    def broken(self, point: Point) -> str | None:
        """The text of a constraint that the point breaks, if any."""
        over = np.flatnonzero(self.rows @ np.array(point, self.rows.dtype) > self.limits)
        return self.inequalities[over[0]].text if len(over) else None

    @cached_property
    def faces(self) -> tuple[np.ndarray, np.ndarray]:
        """The constraints and the ranges together, as normals and offsets."""
        unit = np.eye(len(self.top))
        used = self.rows.astype(bool).any(1)
        return (
            np.vstack([self.rows[used].astype(float), unit, -unit]),
            np.concatenate([self.limits[used].astype(float), self.top, 0 * self.top]),
        )

    def centre(self, cuts: Sequence[Sequence[float]] = ()) -> tuple[Point, float] | None:
        """The point that is deepest inside, and its distance from the nearest face, or None.

        A cut is a normal followed by an offset, and keeps normal @ point <= offset.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        constant = ~self.rows.astype(bool).any(1)
        if (self.limits[constant] < 0).any():
            return None
        normals, offsets = self.faces
        table = np.vstack([np.column_stack([normals, offsets]), *cuts])
        normals = table[:, :-1]
        offsets = table[:, -1]
        d = len(self.top)
        lengths = np.linalg.norm(normals, axis=1)
        solved = milp(
            np.append(np.zeros(d), -1),
            integrality=np.append(np.ones(d), 0),
            bounds=Bounds(0, np.append(self.top, np.inf)),
            constraints=LinearConstraint(np.column_stack([normals, lengths]), ub=offsets),
            options=dict(MILP_OPTIONS),
        )
        if solved.status == 2:
            return None
        point = None if solved.x is None else np.rint(solved.x[:d]).astype(np.int64)
        if point is None or (not constant.all() and not self.contains(point[None])[0]):
            raise StudyError(
                "goal.subject_to: the solver found no design that is sure to meet the "
                "constraints. Round their numbers to fewer digits, or loosen them."
            )
        return tuple(point.tolist()), float(((offsets - normals @ point) / lengths).min())

    @cached_property
    def middle(self) -> tuple[Point, float]:
        """The centre without cuts. An empty region is refused, with the constraints to blame."""
        if found := self.centre():
            return found
        raise empty_region(
            self.inequalities, lambda rest: Region(self.variables, {}, rest).centre() is None
        )

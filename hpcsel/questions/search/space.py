"""The designs that a search may visit. An optimiser sees them as points in the unit cube."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.models.statistics import PROBABILITY
from hpcsel.questions import constraints, linear
from hpcsel.questions.search import variables as reading
from hpcsel.questions.search.polytope import Polytope
from hpcsel.questions.search.variables import Continuous


class Space:
    """Variables, and linear constraints on them. A design is a row with a value for each."""

    def __init__(self, designs: Any, subject_to: Sequence[str]) -> None:
        """Those of `subject_to` that are not on the variables are left in `on_outputs`."""
        everything = reading.read(designs)
        self.variables = [own for own in everything if own.count > 1]
        if not self.variables:
            raise StudyError(
                "designs: each parameter has one value, so there is nothing to search. Give a "
                "range, as in servers = { from = 1, to = 500 }, or remove [search]."
            )
        # It has the study's order of the parameters, and the values of those that are fixed.
        self._template = {own.name: own.parameter(own.low) for own in everything}
        self.linear = texts = [
            text
            for text in subject_to
            if linear.is_about(text, designs) and not PROBABILITY.search(text)
        ]
        try:
            self.on_outputs = constraints.parse([own for own in subject_to if own not in texts])
        except StudyError as error:
            raise StudyError(f"{error} {_MIXED}") from None
        numbers = [own.name for own in self.variables if own.is_ordered]
        fixed = {own.name: self._template[own.name] for own in everything if own.count == 1}
        self.inequalities = linear.parse_all(texts, numbers, fixed, _MIXED)
        self.polytope = Polytope(self.variables, self.inequalities)
        if self.polytope.is_empty:
            raise linear.empty_region(
                self.inequalities, lambda rest: Polytope(self.variables, rest).is_empty
            )
        self._names = [own.name for own in self.variables]
        self._discrete = [own for own in self.variables if not isinstance(own, Continuous)]
        self.ordered = np.array([own.is_ordered for own in self.variables])
        self.counts = np.array([own.count for own in self.variables], float)

    def __len__(self) -> int:
        return len(self.variables)

    def describe(self) -> dict[str, Any]:
        return {own.name: own.describe() for own in self.variables}

    def identity(self) -> Any:
        """Data that is equal for spaces that are searched alike."""
        variables = [[own.name, own.describe(), own.start] for own in self.variables]
        return variables, [own.text for own in self.inequalities]

    def _by_variable(self, method: str, rows: np.ndarray) -> np.ndarray:
        columns = zip(self.variables, rows.T, strict=True)
        return np.array([getattr(own, method)(column) for own, column in columns]).T

    def relaxed(self, points: np.ndarray) -> np.ndarray:
        """The values at points of the cube, before they are rounded or repaired."""
        return self._by_variable("from_unit", points)

    def designs_at(self, points: np.ndarray) -> np.ndarray:
        """The design that each point stands for. It meets the constraints."""
        return self.polytope.repaired(self.relaxed(points.clip(0, 1)))

    def points_of(self, designs: np.ndarray) -> np.ndarray:
        return self._by_variable("to_unit", designs)

    def parameters(self, design: np.ndarray) -> dict[str, Any]:
        """A design as the simulator gets it."""
        parameters = self._template | dict(zip(self._names, design.tolist(), strict=True))
        for own in self._discrete:
            parameters[own.name] = own.parameter(parameters[own.name])
        return parameters

    def numbers(self, designs: np.ndarray) -> list[int]:
        """Each design's number, from its values alone. It sets its stream and its journal key."""
        codes = self._by_variable("codes", designs)[:, np.argsort(self._names)].astype("<f8")
        hashes = (hashlib.blake2b(own.tobytes(), digest_size=6) for own in codes + 0.0)
        return [int.from_bytes(own.digest()) for own in hashes]

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube, whose first point has any start that the study gives."""
        strata = rng.permuted(np.tile(np.arange(count), (len(self), 1)), axis=1).T
        points = (strata + rng.random(strata.shape)) / count
        for place, own in enumerate(self.variables):
            if own.start is not None:
                points[0, place] = own.to_unit(np.array(own.start))
        return points

    def listed(self, most: int) -> np.ndarray | None:
        """All the designs, if the ranges alone make no more than so many."""
        if math.prod(own.count for own in self.variables) > most:
            return None
        axes = [own.allowed() for own in self.variables]
        designs = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
        return designs[self.polytope.contains(designs)]

    def extremes(self) -> list[dict[str, Any]]:
        """Designs that show a model each kind of value that it will get.

        They are not run, but a folder knows the model by them.
        """
        others = ({own.name: value} for own in self.variables for value in own.examples())
        return [self._template, *(self._template | own for own in others)]


_MIXED = (
    "A constraint is either linear in the variables, or compares one output with a number. For "
    "any other, have the simulator return it as an output."
)

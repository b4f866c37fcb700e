"""The user's own ask-and-tell optimiser."""

import math
import random
import reprlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.models.forward.seeds import SEEDS
from hpcsel.models.function import global_state
from hpcsel.models.function.generator import users_code
from hpcsel.questions.search.optimisers.base import Optimiser, Population
from hpcsel.questions.search.space import Space


class OwnOptimiser(Optimiser):
    """`make(variables, seed)` gives an object with `ask(count)` and `tell(designs, values)`."""

    _fewest = 1  # designs from `ask`. Later, none ends the search.

    def __init__(
        self,
        make: Callable[..., Any],
        space: Space,
        size: int,
        objectives: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(space, size, objectives, rng)
        with self._calling():
            self._theirs = make(space.describe(), int(rng.integers(SEEDS)))
        if not all(callable(getattr(self._theirs, name, None)) for name in ("ask", "tell")):
            raise StudyError(
                f"search.name: the function returned {reprlib.repr(self._theirs)}. Have it return "
                "an object with ask(count) and tell(designs, values)."
            )

    @contextmanager
    def _calling(self) -> Iterator[None]:
        """A block in which the global generators follow the search's own, and not the runs."""
        with global_state.restored(), users_code("search.name: the optimiser"):
            random.seed(seed := int(self.rng.integers(SEEDS)))
            np.random.seed(seed)
            yield

    def ask(self) -> np.ndarray:
        with self._calling():
            asked = self._theirs.ask(self.size)
        if not (isinstance(asked, list | tuple) and self._fewest <= len(asked) <= self.size):
            raise StudyError(
                f"search.name: ask({self.size}) returned {reprlib.repr(asked)}. Have it return a "
                "list of so many designs, or fewer. For more, raise search.population."
            )
        designs = np.array(list(map(self._values, asked))).reshape(-1, len(self.space))
        self._points, self._fewest = self.space.points_of(designs), 0
        return self._points

    def _values(self, design: Any) -> list[float]:
        values = []
        for own in self.space.variables:
            given = design.get(own.name) if isinstance(design, Mapping) else None
            if (value := own.value_of(given)) is None:
                raise StudyError(
                    f"search.name: the optimiser asked for {reprlib.repr(design)}. Have it give a "
                    f"dict in which {own.name} is within {reprlib.repr(own.describe())}."
                )
            values.append(value)
        return values

    def tell(self, new: Population, kept: Population) -> None:
        designs = list(map(self.space.parameters, self.space.designs_at(self._points)))
        values = np.where(np.isfinite(new.scores)[:, None], new.values, math.inf)
        told = values[:, 0].tolist() if self.objectives == 1 else list(map(tuple, values.tolist()))
        with self._calling():
            self._theirs.tell(designs, told)

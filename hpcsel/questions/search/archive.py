"""The designs that have been visited, with the running moments of their outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsel.questions.constraints import Constraint
from hpcsel.questions.search.space import Space
from hpcsel.system.compilation import call
from hpcsel_kernels import moments


class Archive:
    """A table with a row for each design. It keeps no single run."""

    def __init__(self, space: Space, criteria: Sequence[Constraint]) -> None:
        self.space, self.criteria = space, criteria
        self.numbers: list[int] = []
        self._rows: dict[int, int] = {}  # by number
        self.designs, self.points = np.zeros((0, len(space))), np.zeros((0, len(space)))
        self.n, self.failed = np.zeros(0, np.int64), np.zeros(0, bool)
        self.signs = np.array([own.sign for own in criteria])
        self._thresholds = np.array([own.threshold for own in criteria])
        self.use(list(dict.fromkeys(own.output for own in criteria)))

    def __len__(self) -> int:
        return len(self.numbers)

    def use(self, outputs: list[str]) -> None:
        """Keep these outputs. It comes before the first run."""
        self.outputs, self.columns = outputs, [outputs.index(c.output) for c in self.criteria]
        self.moments = np.zeros((len(self.n), len(outputs)), moments.MOMENTS)

    def rows_of(self, designs: np.ndarray) -> np.ndarray:
        """The rows of some designs, which are added if they are new."""
        if (missing := len(self) + len(designs) - len(self.n)) > 0:
            for name in "designs", "points", "n", "failed", "moments":
                old = getattr(self, name)
                more = np.zeros((missing + len(old) // 4, *old.shape[1:]), old.dtype)
                setattr(self, name, np.concatenate([old, more]))
        numbers = self.space.numbers(designs)
        for number in numbers:
            if self._rows.setdefault(number, len(self)) == len(self):
                self.numbers.append(number)
        rows = np.array([self._rows[number] for number in numbers], np.int64)
        self.designs[rows], self.points[rows] = designs, self.space.points_of(designs)
        return rows

    def parameters(self, row: int | np.integer) -> dict[str, Any]:
        return self.space.parameters(self.designs[row])

    def row_of(self, number: int) -> int:
        return self._rows[number]

    def add(self, rows: Sequence[int], runs: Sequence[Sequence[float]]) -> None:
        """Take some runs, each with its design's row."""
        table = np.array(runs, float).reshape(-1, len(self.outputs))
        call(moments.add_runs, self.moments, self.n, np.array(rows, np.int64), table)

    def is_usable(self, rows: np.ndarray) -> np.ndarray:
        return (self.n[rows] > 0) & ~self.failed[rows]

    def has_failed(self, design: np.ndarray) -> bool:
        row = self._rows.get(self.space.numbers(design[None])[0])
        return row is not None and bool(self.failed[row])

    def usable(self) -> np.ndarray:
        """The rows that have runs, and no failure."""
        return np.flatnonzero(self.is_usable(np.arange(len(self))))

    def means(self, rows: np.ndarray) -> np.ndarray:
        """By row and output."""
        own = self.moments[rows]
        return own["origin"] + own["mean"]

    def signed(self, values: np.ndarray) -> np.ndarray:
        """Values of the criteria's outputs, turned so that less is better and 0 is the limit."""
        return self.signs * (values - self._thresholds)

    def values(self, rows: np.ndarray) -> np.ndarray:
        """The signed means, by row and criterion."""
        return self.signed(self.means(rows)[:, self.columns])

    def squares(self, rows: np.ndarray) -> np.ndarray:
        """The sums of squared deviations, by row and criterion."""
        return self.moments["m2"][rows][:, self.columns]

    def pooled_variance(self, rows: np.ndarray) -> np.ndarray | None:
        """One run's variance in each criterion, or None if no design has two runs."""
        freedom = np.maximum(self.n[rows] - 1, 0).sum()
        return self.squares(rows).sum(0) / freedom if freedom else None

    def variances(self, rows: np.ndarray, pooled: np.ndarray, weight: int = 4) -> np.ndarray:
        """One run's variance, by row and criterion. `pooled` counts for `weight` runs in each."""
        freedom = np.maximum(self.n[rows, None] - 1, 0)
        return (self.squares(rows) + weight * pooled) / (freedom + weight)

"""What is kept of a long run: its sums over cells of consecutive rows, in bounded memory."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.stream import Stream

MOST_CELLS = 1024
MOST_KEPT = 2**20


class QuantileSample:
    """An output's observations, for its quantiles. Beyond MOST_KEPT, a random share of them."""

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self._count = 0
        self._share = 1.0
        self._rng = np.random.default_rng(0)

    def _thinned(self, share: float, *arrays: np.ndarray) -> Any:
        kept = self._rng.random(len(arrays[0])) < share if share < 1 else slice(None)
        return tuple(array[kept] for array in arrays)

    def add(self, first: int, values: np.ndarray) -> None:
        positions = np.arange(first, first + len(values))
        self._parts.append(self._thinned(self._share, positions, values.copy()))
        self._count += len(self._parts[-1][0])
        if self._count > MOST_KEPT:
            self._parts = [self._thinned(0.5, *self.since(0))]
            self._count, self._share = len(self._parts[0][0]), self._share / 2
        elif len(self._parts) > 4096:
            self.since(0)

    def since(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions in the run and the values of those kept, from position `first` on."""
        positions, values = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts = [(positions, values)]
        skipped = np.searchsorted(positions, first)
        return positions[skipped:], values[skipped:]


class RunRecord:
    """Reads a stream, and sums its rows in cells, which double in size when all are full."""

    def __init__(
        self, stream: Stream, on_read: Callable[[int], None], sampled: Collection[str] | None = ()
    ) -> None:
        """`sampled` are the outputs that need quantiles. None stands for all that have any."""
        self.stream, self._on_read, self._sampled = stream, on_read, sampled
        self.n, self.size, self.ended = 0, 1, False
        self.samples: dict[str, QuantileSample] = {}
        self._sums = np.empty((0, MOST_CELLS))

    def read(self, count: int) -> np.ndarray:
        rows = self.stream.read(wanted := min(count, self.stream.chunk))
        self.ended = rows.shape[1] < wanted
        if not len(self._sums):
            self._begin(len(rows))
        if rows.shape[1]:
            self._add(rows)
        self._on_read(rows.shape[1])
        return rows

    def extend_to(self, n: int, at_rest: Callable[[], None] = lambda: None) -> None:
        while self.n < n and not self.ended:
            at_rest()
            self.read(n - self.n)

    def _begin(self, columns: int) -> None:
        self._sums = np.zeros((columns, MOST_CELLS))
        measures = self.stream.measures
        observed = [name for name, measure in measures.items() if measure.observed]
        sampled = self._sampled
        if sampled is None:
            sampled = observed or list(measures)[:1]  # the latter is refused below
        for name in sampled:
            if name not in measures:
                raise StudyError(
                    f"goal.quantiles: {name!r} is no measure. {suggestion(name, measures)}"
                )
        for name in sampled:
            if name not in observed:
                raise StudyError(
                    f"goal.quantiles: {name} is an average over time, with no single observations. "
                    "Remove it there."
                )
        self.samples = {name: QuantileSample() for name in sampled}

    def _add(self, rows: np.ndarray) -> None:
        n, count = self.n, rows.shape[1]
        sums, size = self._sums, self.size
        while n + count > MOST_CELLS * size:
            sums = np.hstack([sums[:, ::2] + sums[:, 1::2], np.zeros_like(sums[:, ::2])])
            size *= 2
        starts = np.arange(-(n % size), count, size)
        starts[0] = 0
        sums[:, n // size :][:, : len(starts)] += np.add.reduceat(rows, starts, axis=1)
        self._sums, self.size, self.n = sums, size, n + count
        for name, sample in self.samples.items():
            sample.add(n, rows[self.stream.measures[name].column])

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Totals and weights, by measure and cell. The last cell takes the rows that are over."""
        count = self.n // self.size
        sums = np.vstack([self._sums[:, :count], np.full(count, float(self.size))])
        if over := self.n % self.size:
            sums[:, -1] += [*self._sums[:, count], over]
        return by_measure(self.stream, sums)

    def series(self, points: int, offset: int = 0, until: int | None = None) -> dict[str, Any]:
        """Means over equal parts of the run, for a plot, each at the observation that ends it."""
        if not self.n:
            return {"observations": [], "values": {}}
        count = max(1, min(self.n, until or self.n) // self.size)
        starts = np.arange(0, count, -(-count // points))
        totals, weights = (np.add.reduceat(own[:, :count], starts, axis=1) for own in self.cells())
        with np.errstate(invalid="ignore"):
            means = map(finite_or_none, (totals / weights).tolist())
        return {
            "observations": (np.append(starts[1:], count) * self.size + offset).tolist(),
            "values": dict(zip(self.stream.measures, means, strict=True)),
        }


def by_measure(stream: Stream, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Totals and weights, from sums by column with the number of rows below them."""
    measures = stream.measures.values()
    weights = [-1 if own.weight is None else own.weight for own in measures]
    return sums[[own.column for own in measures]], sums[weights]


def finite_or_none(values: Iterable[float]) -> list[float | None]:
    """The values for JSON, which has no infinity and no NaN."""
    return [value if math.isfinite(value) else None for value in values]

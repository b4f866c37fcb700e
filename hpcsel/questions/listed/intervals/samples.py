"""Every run of each design, with the summaries that intervals are made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsel_kernels.moments import MOMENTS


def moments_of(ordered: np.ndarray) -> np.ndarray:
    """The kernels' moments of each column. They are sorted, so that order changes no digit."""
    own = np.zeros(ordered.shape[1:], MOMENTS)
    own["origin"] = ordered[0]
    own["mean"] = (ordered - ordered[0]).mean(0)
    deviations = ordered - ordered[0] - own["mean"]
    squares = deviations * deviations
    own["m2"], own["m3"] = squares.sum(0), (squares * deviations).sum(0)
    own["others"] = ((ordered != 0) & (ordered != 1)).sum(0)
    return own


class Samples:
    """The runs of k designs. Call `settle` between adding runs and reading them."""

    def __init__(self, k: int, outputs: np.ndarray) -> None:
        """`outputs` are the kernels' records of their kinds."""
        self.outputs, self.n = outputs, np.zeros(k, np.int64)
        self.moments = np.zeros((k, len(outputs)), MOMENTS)
        self.runs = [np.empty((0, len(outputs)))] * k  # by design, run and output
        self.ordered = list(self.runs)  # the same, with each output sorted
        # By design and run, a number for its random numbers, where its index is not that.
        self.replications: Sequence[np.ndarray] | None = None
        self._new: dict[int, list[Any]] = {}

    def add(self, design: int, rows: Any) -> None:
        if not (self.n[design] or design in self._new):
            self.moments["origin"][design] = rows[0]  # deterministic outputs are held to it
        self._new.setdefault(design, []).append(rows)

    def settle(self) -> None:
        for design in list(self._new):
            runs = np.concatenate([self.runs[design][: self.n[design]], *self._new[design]])
            self.runs[design], self.ordered[design] = runs, np.sort(runs, axis=0)
            self.moments[design] = moments_of(self.ordered[design])
            del self._new[design]
            self.n[design] = len(runs)

    def differences(self, first: int, second: int, output: int) -> np.ndarray:
        """One design's runs less the other's, in the replications that both have."""
        left: Any = slice(min(self.n[first], self.n[second]))
        right = left
        if (own := self.replications) is not None:
            _, left, right = np.intersect1d(own[first], own[second], True, return_indices=True)
        return self.runs[first][left, output] - self.runs[second][right, output]

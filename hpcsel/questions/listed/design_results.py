"""What one answer found about consecutive designs, by column, since there may be millions."""

from __future__ import annotations

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic_core import to_json

from hpcsel.replication.macroreps import MOST_SYSTEMS, Tally, millionths
from hpcsel.tables.writer import csv_cell, csv_text

# Above so many designs, they go to a file.
MOST_INLINE = 10_000

Variances = dict[str, list[float | None]]  # by output and design


@dataclass(frozen=True)
class DesignResults:
    """The runs, estimates and verdicts of the designs from position `first` on."""

    first: int
    outputs: Sequence[str]
    n: np.ndarray
    means: np.ndarray  # by design and output
    ends: np.ndarray  # by design, output and side
    selected: np.ndarray
    undecided: np.ndarray
    # Where the answer has an order: each design's place in it, or -1.
    places: np.ndarray | None = None
    posterior: float | None = None

    def pack(self) -> dict[str, Any]:
        """The fields as JSON can hold them, to the last bit."""
        return {name: _packed(value) for name, value in vars(self).items()}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> DesignResults:
        return cls(**{name: _unpacked(value) for name, value in packed.items()})

    @classmethod
    def unseen(cls, outputs: Sequence[str], k: int, ordered: bool) -> DesignResults:
        """The results of k designs before any run."""
        ends = np.full((k, len(outputs), 2), np.nan)
        no = np.zeros(k, bool)
        places = np.full(k, -1) if ordered else None
        return cls(0, outputs, np.zeros(k, np.int64), ends[..., 0].copy(), ends, no, ~no, places)

    def columns(self) -> dict[str, np.ndarray]:
        return {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}

    def part(self, start: int, stop: int) -> DesignResults:
        columns: Any = {name: column[start:stop] for name, column in self.columns().items()}
        return replace(self, first=self.first + start, **columns)

    def place(self, rows: Any, part: DesignResults) -> None:
        """Overwrite some designs' rows."""
        for name, column in self.columns().items():
            column[rows] = getattr(part, name)

    def order(self) -> list[int]:
        """The selected designs: best first, or else by position."""
        selected = np.flatnonzero(self.selected)
        if self.places is not None:
            selected = selected[self.places[selected].argsort()]
        return selected.tolist()

    def scores(self) -> dict[str, np.ndarray]:
        """The columns that results add up."""
        return {"observations": self.n, "selected": self.selected, "undecided": self.undecided}

    def tally(self, wrong: np.ndarray | None = None, intolerable: int = 0, **details: Any) -> Tally:
        """The tally of this one answer. `wrong` marks the misplaced designs, if that is known."""
        columns = self.scores() | ({} if wrong is None else {"wrong": wrong})
        sums = {name: column.sum() for name, column in columns.items()}
        modest = len(self.n) <= MOST_SYSTEMS
        return Tally.of_one(
            {"wrong": 0, "intolerable": intolerable} | sums,
            systems={name: own.astype(int).tolist() for name, own in columns.items() if modest},
            posterior=millionths(self.posterior or 0.0),
            **details,
        )

    def records(self) -> list[dict[str, Any]]:
        """One entry for each design, as JSON can hold it."""
        columns = self.n, self.means, self.ends, self.selected, self.undecided
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [
            {
                "n": n,
                "mean": dict(zip(self.outputs, map(_finite, means), strict=True)),
                "interval": {
                    name: [_finite(low), _finite(high)]
                    for name, (low, high) in zip(self.outputs, ends, strict=True)
                },
                "selected": selected,
                "undecided": undecided,
            }
            for n, means, ends, selected, undecided in rows
        ]

    def csv(self, parameters: Mapping[str, Sequence[Any]]) -> str:
        """The rows of the designs file. The first design brings the header."""
        header = ["design", *parameters, "selected", "undecided", "n"]
        header += [f"{name}_{part}" for name in self.outputs for part in ("mean", "low", "high")]
        columns = [_cells(np.arange(self.first, self.first + len(self.n)))]
        columns += [list(map(csv_cell, column)) for column in parameters.values()]
        columns += [_cells(c.astype(int)) for c in (self.selected, self.undecided, self.n)]
        for output in range(len(self.outputs)):
            columns += map(_cells, (self.means[:, output], *self.ends[:, output].T))
        if self.places is not None:
            header.append("place")
            columns.append([str(place) if place >= 0 else "" for place in self.places.tolist()])
        rows = "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"
        return rows if self.first else csv_text([header]) + rows


def pooled(
    counts: np.ndarray, means: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Runs, means and ends over all replicates, the second axis. Bounds average as means do."""
    n = counts.sum(axis=1)
    with np.errstate(invalid="ignore"):
        weights = (counts / n[:, None])[:, :, None]
        mean = means[:, 0] + (weights * (means - means[:, :1])).sum(axis=1)
        ends = mean[..., None] + (weights[..., None] * (ends - means[..., None])).sum(axis=1)
    return n, mean, ends


def sample_variances(outputs: Sequence[str], moments: np.ndarray, counts: np.ndarray) -> Variances:
    """The variances by output and design, pooled over the second axis of `counts`."""
    squares = moments["m2"].reshape(*counts.shape, len(outputs)).sum(1)
    freedom = np.maximum(counts - 1, 0).sum(1)
    variances = np.where(freedom, squares.T / np.maximum(freedom, 1), np.nan).tolist()
    return {name: list(map(_finite, own)) for name, own in zip(outputs, variances, strict=True)}


def _packed(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    data = base64.b64encode(value.tobytes()).decode()
    return {"type": value.dtype.str, "shape": value.shape, "data": data}


def _unpacked(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return np.frombuffer(base64.b64decode(value["data"]), value["type"]).reshape(value["shape"])


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _cells(column: np.ndarray) -> list[str]:
    # Pydantic's encoder writes the same digits as repr, several times faster.
    text = to_json(column.tolist(), inf_nan_mode="null").decode()
    return text[1:-1].replace("null", "").split(",")

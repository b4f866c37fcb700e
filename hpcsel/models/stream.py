"""One long run, as a stream of rows that is read on request."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcsel.errors import RunError, StudyError
from hpcsel.models.outputs import Failed, as_outputs, require_outputs

Capacities = Mapping[str, int]

_CLOCKS = {"", "t", "time", "timestamp", "clock", "step", "index", "i", "n", "id", "row", "day"}


class Measure(NamedTuple):
    """An output of a long run. Its mean is its column's sum over its weight's, or over the rows."""

    column: int
    weight: int | None = None
    observed: bool = True  # a row holds one observation of it, so it has quantiles


@dataclass(frozen=True)
class Request:
    """The outputs that a question needs of a long run, and those that weight them."""

    names: dict[str, str]  # with the key that names each; empty means all
    weights: dict[str, str]  # by the output that each weights

    def among(self, available: Collection[str]) -> list[str]:
        """The outputs to measure, or a StudyError if the model lacks one that is named."""
        wanted = list(self.names.items())
        for name, weight in self.weights.items():
            wanted += [(name, "outputs"), (weight, f"outputs.{name}.weight")]
        require_outputs(wanted, available)
        return list(self.names) or [name for name in available if name not in self.weights.values()]


class Stream(ABC):
    """One long run in progress. Each row is an observation."""

    chunk = 1024  # the rows to read at once
    cheap = False  # reading more than is needed costs next to nothing
    ending = "run"  # what to call it, if it ends

    def __init__(self) -> None:
        self.measures: dict[str, Measure] = {}  # known from the first read
        self.notes: list[str] = []

    @abstractmethod
    def read(self, count: int) -> np.ndarray:
        """The next `count` rows, indexed by column and then row. Fewer means the end."""

    def change(self, capacities: Capacities, clear: bool) -> None:
        """Go on with other capacities. With `clear`, no backlog may remain."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        pass


class UserStream(Stream):
    """A stream whose rows come from the user's code or file, and so must be checked."""

    def __init__(self, request: Request) -> None:
        super().__init__()
        self.request, self.count = request, 0
        self.columns: list[str] = []

    @abstractmethod
    def _take(self, count: int) -> np.ndarray:
        """The next rows, unchecked. Call `_choose_columns` before returning the first."""

    def _fault(self, row: int, failed: Failed) -> Exception:
        """The error for a faulty row, counted from the start of this read."""
        message = f"observation {self.count + row + 1:,} {failed.reason}\n{failed.details}"
        return RunError(message.rstrip())

    def _choose_columns(self, available: Collection[str]) -> None:
        names, weights = self.request.among(available), self.request.weights
        if not names:
            raise StudyError("model: it gives no numbers to measure. Give at least one a row.")
        self.columns = list(dict.fromkeys([*names, *(weights[n] for n in names if n in weights)]))
        weighted = [name for name in names if name in weights]
        self.measures = {name: Measure(self.columns.index(name)) for name in names} | {
            name: Measure(column, self.columns.index(weights[name]), observed=False)
            for column, name in enumerate(weighted, len(self.columns))
        }

    def read(self, count: int) -> np.ndarray:
        rows = self._take(count)
        if not self.columns:
            raise RunError("the model ended before its first observation. Have it give rows.")
        sound = (np.abs(rows) <= 1e100).all(axis=0)
        if not sound.all():
            row = int(sound.argmin())
            self._check_row(row, dict(zip(self.columns, rows[:, row].tolist(), strict=True)))
        if not self.count and not self.request.names:
            self._drop_clocks(rows)
        areas = []
        for name, measure in self.measures.items():
            if measure.weight is None:
                continue
            if (negative := rows[measure.weight] < 0).any():
                reason = f"gave a negative {self.columns[measure.weight]}. A weight is 0 or more."
                raise self._fault(int(negative.argmax()), Failed(reason))
            areas.append(rows[self.columns.index(name)] * rows[measure.weight])
        self.count += rows.shape[1]
        return np.vstack([rows, *areas]) if areas else rows

    def _check_row(self, row: int, values: Any) -> None:
        try:
            as_outputs(values)
        except Failed as failed:
            raise self._fault(row, failed) from None

    def _drop_clocks(self, rows: np.ndarray) -> None:
        for name, (column, weight, _) in list(self.measures.items()):
            named = weight is None and name.lower() in _CLOCKS and len(self.measures) > 1
            if named and rows.shape[1] > 9 and (np.diff(rows[column]) >= 0).all():
                del self.measures[name]
                self.notes.append(
                    f"{name or 'The first column'} only rises, so it is taken for a clock and is "
                    "not measured. goal.measures chooses the outputs."
                )

"""What the built-in models of one long run share: each is a kernel that fills rows."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcsel.models.base import StreamModel
from hpcsel.models.stream import Measure, Request, Stream
from hpcsel.system.compilation import call


class KernelStream(Stream):
    """A long run whose rows a compiled kernel fills in."""

    chunk = 8192  # stays in the cache
    cheap = True

    def __init__(
        self, model: "BuiltinStreamModel", request: Request, kernel: Any, *arguments: Any
    ) -> None:
        super().__init__()
        everything = model.measures
        self.measures = {name: everything[name] for name in request.among(everything)}
        self._columns = 1 + max(max(own.column, own.weight or 0) for own in everything.values())
        self._kernel, self.arguments = kernel, arguments

    def read(self, count: int) -> np.ndarray:
        rows = np.empty((self._columns, count))
        call(self._kernel, *self.arguments, rows)
        return rows


class BuiltinStreamModel(StreamModel):
    """A compiled model of one long run, whose long-run means are known."""

    unlisted = '{name} makes one long run. Use find = "steady-state" or "capacity".'

    @property
    @abstractmethod
    def measures(self) -> dict[str, Measure]:
        """The model's outputs, and where each is in the kernel's rows."""

    @property
    def outputs(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.measures)

    @abstractmethod
    def true_means(self, design: Mapping[str, Any]) -> dict[str, float]:
        """The exact means, which are infinite where there is no steady state."""

    def true_quantile(self, name: str, level: float) -> float:
        """An output's exact quantile, or NaN if it is not known."""
        return math.nan

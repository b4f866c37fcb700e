"""An allocation rule of the user's own."""

from __future__ import annotations

import reprlib
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcsel.errors import RunError
from hpcsel.models.function.model import locate
from hpcsel.models.function.simulator import Function


@dataclass(frozen=True)
class Round:
    """What a rule is shown. Columns are the objectives and then the constraints."""

    n: np.ndarray
    means: np.ndarray  # by design and column; smaller is better, and a constraint is "<= 0"
    variances: np.ndarray
    tiers: np.ndarray  # each design's, in the answer as it stands
    claims: np.ndarray  # with the fields lesser, greater, column, gap and variance
    batch: int


@dataclass(frozen=True)
class Rule:
    """A user's function that shares each round's runs among the designs."""

    name: str
    source: Function

    @classmethod
    def of(cls, name: str | Callable[..., Any], folder: Path) -> Rule:
        own = getattr(name, "__name__", "rule") if callable(name) else name.rpartition(":")[2]
        return cls(f"rule:{own.strip('<>')}", locate(name, folder, "procedure.name"))

    def __reduce__(self) -> tuple[Any, ...]:
        return Rule, (self.name, self.source)  # without the function that it has loaded

    @cached_property
    def function(self) -> Callable[..., Any]:
        return self.source.load()

    def shares(self, round_: Round) -> np.ndarray:
        """The function's shares for a round, checked, and scaled so that the largest is 1."""
        function = self.function
        try:
            given = function(round_)
        except (Exception, SystemExit) as error:
            assert error.__traceback__ is not None
            lines = traceback.format_exception(type(error), error, error.__traceback__.tb_next)
            raise RunError(f"{self.name} failed:\n{''.join(lines).rstrip()}") from error
        try:
            shares = np.asarray(given, float)
        except (TypeError, ValueError):
            shares = np.empty(0)
        if shares.shape != round_.n.shape or not (shares.min() >= 0 and shares.max() < np.inf):
            raise RunError(
                f"{self.name} gave {reprlib.repr(given)}. Return {len(round_.n)} finite numbers, "
                "none negative: each design's share of the batch."
            )
        return shares / (shares.max() or 1.0)

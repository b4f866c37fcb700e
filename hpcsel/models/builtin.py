"""Test problems with a known truth."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hpcsel.digest import digest
from hpcsel.errors import StudyError, suggestion
from hpcsel.models import case_studies
from hpcsel.models.compiled import CompiledModel, Listed
from hpcsel.settings import MOST_DESIGNS, Number, Section, Spread, Whole, validate


@dataclass(frozen=True)
class TwoGroups(CompiledModel):
    """k systems, of which the first `leaders` have one mean and the rest another."""

    k: int
    leaders: int
    leaders_mean: float
    others_mean: float
    variance: float

    def __len__(self) -> int:
        return self.k

    def systems(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        means = np.full((stop - start, 1), self.others_mean)
        means[: max(0, self.leaders - start)] = self.leaders_mean
        return means, np.full_like(means, math.sqrt(self.variance))

    def fingerprint(self) -> str:
        return digest(astuple(self))

    def specimens(self) -> tuple[np.ndarray, np.ndarray]:
        return self.systems(max(0, self.leaders - 1), min(self.k, self.leaders + 1))


class _Eighteen(Section):
    variances: Literal["constant", "decreasing", "increasing"] = Field(
        "constant", description='"constant", "decreasing" or "increasing"'
    )


class _Large(Section):
    k: Whole = Field(ge=1, le=MOST_DESIGNS, description="the number of systems, from 1 to 2^32")
    gap: Number = Field(description="a finite number, such as 0.25")
    variances: Spread = Field(1.0, description="one variance, from 0 to 1e100")


def _eighteen(table: dict[str, Any]) -> CompiledModel:
    """The problem of Table 1 in Lee (2016)."""
    pattern = validate(_Eighteen, table, "model").variances
    delta, i = 1 / math.sqrt(20), np.arange(1, 19)[:, None]
    means = -delta + 2 * delta * np.clip(i - 6, 0, 7) / 7
    rising = 1 + (i - 1) * delta
    variances = {"constant": np.ones_like(rising), "decreasing": 1 / rising, "increasing": rising}
    return Listed(means, np.sqrt(variances[pattern]))


def _halves(table: dict[str, Any]) -> CompiledModel:
    large = validate(_Large, table, "model")
    return TwoGroups(large.k, large.k // 2, -large.gap, large.gap, large.variances)


def _slippage(table: dict[str, Any]) -> CompiledModel:
    large = validate(_Large, table, "model")
    return TwoGroups(large.k, 1, 0.0, large.gap, large.variances)


BUILTINS: dict[str, Callable[[dict[str, Any]], CompiledModel]] = {
    "eighteen": _eighteen,
    "halves": _halves,
    "slippage": _slippage,
}
# These take designs, and no settings.
CASE_STUDIES = {"warship": case_studies.warship, "network": case_studies.network}


def build(table: dict[str, Any], designs: Any, folder: Path) -> CompiledModel:
    settings = dict(table)
    name = settings.pop("builtin")
    if name in ("mg1", "inventory", "mms", "tandem"):
        raise StudyError(
            f'model.builtin: {name} makes one long run. Use find = "steady-state" or "capacity".'
        )
    if name == "tradeoff":
        raise StudyError('model.builtin: tradeoff lists no designs. Use find = "compromise".')
    if not isinstance(name, str) or name not in BUILTINS | CASE_STUDIES:
        cure = suggestion(name, [*BUILTINS, *CASE_STUDIES])
        raise StudyError(f"model.builtin: there is no model {name!r}. {cure}")
    if name in CASE_STUDIES:
        for key in settings:
            raise StudyError(f"model.{key}: {name} has no settings. Remove it.")
        return CASE_STUDIES[name](designs)
    if designs is not None:
        raise StudyError("designs: model.builtin lists its own systems. Remove designs.")
    return BUILTINS[name](settings)

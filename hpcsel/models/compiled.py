"""Systems with known means and variances, which run wholly in the kernels."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hpcsel.digest import digest
from hpcsel.errors import StudyError
from hpcsel.names import folded
from hpcsel.settings import LARGEST, Number, Output, Section, Spread, validate
from hpcsel.tables.reader import Reading, Table, read_table

MOST_ROWS = 10**7


class CompiledModel(ABC):
    outputs: tuple[str, ...] = ("y",)
    distribution: str = "normal"

    @property
    def declared(self) -> dict[str, Output]:
        """What the model itself says of its outputs, as [outputs] would."""
        return {}

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def systems(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Fresh arrays of means and standard deviations, by design and output."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Equal for models that give the same runs."""

    def parameters(self, start: int, stop: int) -> dict[str, list[Any]]:
        """The designs' labels, by column."""
        return {}

    def part(self, start: int, stop: int) -> CompiledModel:
        """What a worker needs for these designs."""
        return self

    def pick(self, positions: Sequence[int]) -> Listed:
        """A few designs, as a model of their own."""
        means, sds = zip(*(self.systems(i, i + 1) for i in positions), strict=True)
        return Listed(np.vstack(means), np.vstack(sds), self.outputs, {}, 0, self.distribution)

    def specimens(self) -> tuple[np.ndarray, np.ndarray]:
        """Systems that stand for them all, in estimates of cost."""
        return self.systems(0, len(self))


@dataclass(frozen=True, eq=False)
class Listed(CompiledModel):
    means: np.ndarray
    sds: np.ndarray
    outputs: tuple[str, ...] = ("y",)
    labels: dict[str, list[Any]] = field(default_factory=dict)
    first: int = 0
    distribution: str = "normal"

    def __len__(self) -> int:
        return len(self.means)

    def systems(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        rows = slice(start - self.first, stop - self.first)
        return self.means[rows].copy(), self.sds[rows].copy()

    def fingerprint(self) -> str:
        numbers = np.stack([self.means, self.sds]).astype("<f8").tobytes()
        shape = [self.distribution] * (self.distribution != "normal")
        return digest(self.outputs, self.labels, numbers, *shape)

    def parameters(self, start: int, stop: int) -> dict[str, list[Any]]:
        rows = slice(start - self.first, stop - self.first)
        return {name: column[rows] for name, column in self.labels.items()}

    def part(self, start: int, stop: int) -> Listed:
        means, sds = self.systems(start, stop)
        return replace(self, means=means, sds=sds, labels=self.parameters(start, stop), first=start)


class _Lists(Section):
    means: list[Number] | dict[str, list[Number]] = Field(
        description="a list of finite numbers within 1e100, or a table of such lists by output"
    )
    variances: Spread | list[Spread] | dict[str, Spread | list[Spread]] = Field(
        description="a variance from 0 to 1e100, a list of them, or a table of either by output"
    )
    distribution: Literal["normal", "exponential", "lognormal", "bernoulli"] = Field(
        "normal", description='"normal", "exponential", "lognormal" or "bernoulli"'
    )


def from_lists(table: dict[str, Any], designs: Any, folder: Path) -> Listed:
    if (binary := table.get("distribution") == "bernoulli") and "variances" in table:
        raise StudyError("model.variances: a Bernoulli output's follows from its mean. Remove it.")
    lists = validate(_Lists, table | {"variances": 0} if binary else table, "model")
    named = isinstance(lists.means, dict)
    means = lists.means if isinstance(lists.means, dict) else {"y": lists.means}
    variances = lists.variances
    by_output = variances if isinstance(variances, dict) else dict.fromkeys(means, variances)
    count = len(next(iter(means.values()), []))
    if count == 0:
        raise StudyError("model.means: is empty. Give a mean for each system.")
    if set(by_output) != set(means):
        raise StudyError(
            f"model.variances: has the outputs {sorted(by_output)}. Give those of model.means, "
            f"{sorted(means)}."
        )
    for name in means:
        for key, values in (("means", means[name]), ("variances", by_output[name])):
            if isinstance(values, list) and len(values) != count:
                suffix = f".{name}" if named and isinstance(table[key], dict) else ""
                raise StudyError(
                    f"model.{key}{suffix}: has {len(values)} values, but model.means lists {count} "
                    "systems. Give lists of equal length, with one value for each system."
                )
    spreads = [np.broadcast_to(by_output[name], count) for name in means]
    columns, sds = np.column_stack(list(means.values())), np.sqrt(np.column_stack(spreads))
    if binary:
        if columns.min() < 0 or columns.max() > 1:
            raise StudyError(
                "model.means: a Bernoulli mean is a probability. Give one from 0 to 1."
            )
        sds = np.sqrt(columns * (1 - columns))
    return Listed(columns, sds, tuple(means), distribution=lists.distribution)


class _File(Section):
    file: str = Field(description="the path of a CSV or .xlsx file")
    encoding: str | None = None
    sheet: str | None = None


def from_file(table: dict[str, Any], designs: Any, folder: Path) -> Listed:
    own_keys = validate(_File, table, "model")
    reading = Reading(own_keys.encoding, own_keys.sheet)
    rows = read_table(folder / own_keys.file, "model.file", reading, MOST_ROWS)
    columns: dict[str, dict[str, str]] = {}
    labels = {}
    for header, cells in rows.columns.items():
        if not (
            match := re.fullmatch(r"(?:(.+?)[_\s]+)?(mean|variance|sd)", header, re.IGNORECASE)
        ):
            labels["name" if header.lower() == "name" else header] = cells
            continue
        output = match[1] or "y"
        # "Delay Mean" goes with "delay_sd", unless that output has a mean of its own.
        role = "mean" if match[2].lower() == "mean" else "spread"
        halves = [
            n for n, own in columns.items() if folded(n) == folded(output) and role not in own
        ]
        exact = any(
            re.fullmatch(rf"{re.escape(output)}[_\s]+(?i:mean|variance|sd)", other)
            for other in rows.columns
            if other != header
        )
        own = columns.setdefault(halves[0] if halves and not exact else output, {})
        if own.setdefault(role, header) != header:
            raise StudyError(f"{rows.where}: has both {own[role]!r} and {header!r}. Keep one.")
    for output, own in (columns or {"y": {}}).items():
        if len(own) < 2:
            prefix = "" if output == "y" else f"{output}_"
            wanted = f"'{prefix}variance' or '{prefix}sd'" if "mean" in own else f"'{prefix}mean'"
            raise StudyError(
                f"{rows.where}: has no column {wanted}. Add it, or mend the header, which reads "
                f"{list(rows.columns)}."
            )
    means = [_numbers(rows, own["mean"], -LARGEST) for own in columns.values()]
    sds = [_sds(rows, own["spread"]) for own in columns.values()]
    return Listed(np.column_stack(means), np.column_stack(sds), tuple(columns), labels)


def _sds(rows: Table, column: str) -> np.ndarray:
    values = _numbers(rows, column, 0)
    return values if column.lower().endswith("sd") else np.sqrt(values)


def _numbers(rows: Table, column: str, least: float) -> np.ndarray:
    numbers = rows.numbers(column)
    for row, number in enumerate(numbers):
        if number is None or not least <= number <= LARGEST:
            raise rows.fault(row, column, f"Give a plain number from {least:g} to {LARGEST:g}.")
    return np.array(numbers, float)

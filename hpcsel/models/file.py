"""`model.file`: systems whose means and variances are read from a table, one a row."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import Declaration
from hpcsel.models.systems import SystemTable
from hpcsel.settings import LARGEST, Section
from hpcsel.tables.names import folded, respelt
from hpcsel.tables.reader import Table, read_table

MOST_ROWS = 10**7


class _File(Section):
    file: str = Field(description="the path of a CSV or .xlsx file")
    # Never given here, but offered as the cure for a misspelt key.
    encoding: str | None = None
    sheet: str | None = None


class SystemsFile(SystemTable):
    """Systems from a CSV file or a workbook."""

    @classmethod
    def build(cls, given: Declaration) -> Self:
        path = given.folder / given.checked(_File).file
        rows = read_table(path, "model.file", given.reading, MOST_ROWS)
        columns, labels = _columns(rows)
        means = [_numbers(rows, own["mean"], -LARGEST) for own in columns.values()]
        sds = [_sds(rows, own["spread"]) for own in columns.values()]
        return cls(np.column_stack(means), np.column_stack(sds), tuple(columns), labels)

    @classmethod
    def relocated(cls, table: dict[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
        return table | {"file": move(table["file"])}

    def with_output_names(self, names: Iterable[str]) -> Self:
        return replace(self, outputs=tuple(respelt(self.outputs, names)))


def _columns(rows: Table) -> tuple[dict[str, dict[str, str]], dict[str, list[Any]]]:
    """The headers of each output's mean and spread, and the other columns, which are labels."""
    columns: dict[str, dict[str, str]] = {}
    labels = {}
    for header, cells in rows.columns.items():
        match = re.fullmatch(r"(?:(.+?)[_\s]+)?(mean|variance|sd)", header, re.IGNORECASE)
        if not match:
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
    return columns, labels


def _sds(rows: Table, column: str) -> np.ndarray:
    values = _numbers(rows, column, 0)
    return values if column.lower().endswith("sd") else np.sqrt(values)


def _numbers(rows: Table, column: str, least: float) -> np.ndarray:
    numbers = rows.numbers(column, needed=True)
    for row, number in enumerate(numbers):
        if number is None or not least <= number <= LARGEST:
            raise rows.fault(row, column, f"Give a number from {least:g} to {LARGEST:g}.")
    return np.array(numbers, float)

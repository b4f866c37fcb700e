"""A model's designs, from a grid, a table or a list, and the values that it allows in them."""

import itertools
import logging
import math
import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import Field

from hpcsel.errors import StudyError, suggestion
from hpcsel.settings import LARGEST, Number, Section, tidied, validate
from hpcsel.tables.names import Row, is_remarks
from hpcsel.tables.numbers import DECIMAL, both_readings, readings
from hpcsel.tables.reader import Reading, Table, read_table

MOST_LISTED = 1_000_000

# Digits with separators, or a percent sign: no label, even where it cannot be read as a number.
_FORMATTED = re.compile(r"[-+−]?\d+([.,'\s]\d+)*([,'\s]\d+(\.\d+)?|\.\d{3}|\s*%)")

_SEARCH = (
    "search them for the best, the top few or the Pareto set. For that, add a [search] table "
    'with the runs in all, as in budget = 20000, or from Python pass search={"budget": 20000}.'
)

Parameters = dict[str, Any]

# The kinds of the keys that a range may have, in [designs] or [resources].
RANGE_KEYS: dict[str, type] = dict.fromkeys(("from", "to", "step", "start", "cost"), float)
RANGE_KEYS |= {"continuous": bool, "log": bool}


class Steps(Section):
    """A range of values in a study, as in `{ from = 1, to = 9, step = 2 }`."""

    first: Number = Field(alias="from", description="the first value, a number")
    to: Number = Field(description="the last value, a number")
    step: Number = Field(1, description="the distance between values, a number")


def from_table(path: Path, reading: Reading) -> list[Parameters]:
    """The designs in a CSV file or a workbook, one a row."""
    table = read_table(path, "designs", reading, MOST_LISTED)
    if all(DECIMAL.fullmatch(name.replace(",", ".")) for name in table.columns):
        raise StudyError(f"{table.where}: its first row holds numbers. Put a header above it.")
    columns = [column_values(table, name) for name in table.columns]
    for name, cells in table.columns.items():
        if "" in cells and not is_remarks(name):  # as merged cells leave them
            logging.getLogger("hpcsel").warning(
                "%s: the gaps in column %r are taken for empty text.", path, name
            )
    return [Row(zip(table.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def build(designs: Any) -> list[Parameters]:
    """The designs of a grid or a list. None gives one design that has no parameters."""
    if designs is None:
        return [{}]
    if isinstance(designs, dict):
        sizes = _sizes(designs)
        for key, size in sizes.items():
            _check_size(key, size)
        _check_size("designs", math.prod(sizes.values()))
        axes = [_axis(f"designs.{name}", values) for name, values in designs.items()]
        return [dict(zip(designs, values, strict=True)) for values in itertools.product(*axes)]
    if not (isinstance(designs, list) and designs and all(isinstance(d, dict) for d in designs)):
        raise StudyError("designs: give a [designs] grid, a CSV file's name or a list of tables.")
    _check_size("designs", len(designs))
    check_value("designs", designs)
    return designs


def _check_size(key: str, count: int) -> None:
    if count > MOST_LISTED:
        raise StudyError(
            f"{key}: makes {count:,} designs, and the limit is {MOST_LISTED:,}. Use fewer "
            f"values, or {_SEARCH}"
        )


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= LARGEST


def check_value(key: str, value: Any) -> None:
    """Refuse what a design cannot hold."""
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            check_value(key, item)
    elif not (
        value is None
        or isinstance(value, str | int)
        or (isinstance(value, float) and math.isfinite(value))
    ):
        raise StudyError(
            f"{key}: {value!r} is not allowed. Give finite numbers, text, true or false."
        )


def _sizes(grid: dict[str, Any]) -> dict[str, int]:
    """The number of values on each of a grid's axes, found without listing a range."""
    keyed = {f"designs.{name}": own for name, own in grid.items()}
    return {
        key: _steps(key, own)[2] if isinstance(own, dict) else len(_axis(key, own))
        for key, own in keyed.items()
    }


def grid_size(grid: dict[str, Any]) -> int:
    return math.prod(_sizes(grid).values())


def _steps(key: str, values: dict[str, Any]) -> tuple[Decimal, Decimal, int]:
    """A range's first value, step and count: decimals, so that steps of 0.1 land on 0.3."""
    if values.keys() & {"continuous", "log"}:
        raise StudyError(
            f"{key}: continuous and log are for values that are not listed. Give a step in their "
            f"place, or {_SEARCH}"
        )
    validate(Steps, values, key)
    first, last, step = (Decimal(str(values.get(name, 1))) for name in ("from", "to", "step"))
    if step == 0 or (last - first) * step < 0:
        raise StudyError(
            f"{key}.step: {step} does not lead from {first} to {last}. Give one that does."
        )
    return first, step, int((last - first) / step) + 1


def _axis(key: str, values: Any) -> list[Any]:
    if not isinstance(values, dict):
        if values == []:
            raise StudyError(f"{key}: the list is empty. Give at least one value.")
        check_value(key, values)
        return values if isinstance(values, list) else [values]
    first, step, count = _steps(key, values)
    kind = int if all(isinstance(value, int) for value in values.values()) else float
    return [kind(first + index * step) for index in range(count)]


def column_values(table: Table, name: str) -> list[Any]:
    """A column's values: all numbers, all truth values or all text. Only text may have gaps."""
    cells, numbers = table.columns[name], table.numbers(name)
    filled = len(cells) - cells.count("")
    is_truths = filled and {cell.lower() for cell in cells} <= {"true", "false", ""}
    # These would be numbers, but for a doubt about their separators.
    doubtful = [
        row
        for row, (cell, number) in enumerate(zip(cells, numbers, strict=True))
        if number is None and (_FORMATTED.fullmatch(cell) or both_readings(cell))
    ]
    count = len(cells) - numbers.count(None)
    if doubtful:
        count = sum(bool(readings(cell) or _FORMATTED.fullmatch(cell)) for cell in cells)
    is_numbers = count and (count == filled or 2 * count >= len(cells))
    if filled < len(cells) and (is_truths or is_numbers):
        raise table.fault(cells.index(""), name, "Give every design a value.")
    if is_truths:
        return [cell.lower() == "true" for cell in cells]
    if not is_numbers or any(re.fullmatch(r"0\d+", cell) for cell in cells):  # codes such as 007
        return cells
    if None in numbers:
        row = doubtful[0] if doubtful else numbers.index(None)
        raise table.fault(row, name, "The column holds numbers: give one here too.")
    check_value(f"{table.where}, column {name!r}", numbers)
    return numbers


class _Declared(Section):
    least: Number | None = Field(None, alias="from", description="the least value, a number")
    most: Number | None = Field(None, alias="to", description="the greatest value, a number")
    step: float | None = Field(None, gt=0, le=1e100, description="a step to suggest, above 0")
    values: list[bool | int | Number | str] | None = Field(
        None, min_length=1, description="a list of numbers or texts"
    )
    description: str = Field("", description="a text")


@dataclass(frozen=True)
class Parameter:
    """The values that a parameter may take: a range of numbers, or a list of choices."""

    least: float = 0
    most: float = 0
    whole: bool = False
    choices: list[Any] | None = None
    about: str = ""
    default: Any = None  # what a form starts from, as a study would give it

    @classmethod
    def declared(cls, key: str, table: Any) -> "Parameter":
        """The parameter that a file of registered models declares at `key`."""
        table = {"values": table} if isinstance(table, list) else tidied(_Declared, table)
        own = validate(_Declared, table, key)
        if own.values and own.least is own.most is None:
            return cls(choices=table["values"], about=own.description, default=table["values"])
        if own.values or own.least is None or own.most is None or own.least > own.most:
            raise StudyError(
                f"{key}: give a list of values, or a range as in {{ from = 1, to = 9 }}."
            )
        least, most = table["from"], table["to"]
        whole = all(type(table.get(name, 1)) is int for name in ("from", "to", "step"))
        step = table.get("step") or (max(1, (most - least) // 9) if whole else (most - least) / 4)
        default = {"from": least, "to": most, "step": step or 1}
        return cls(least, most, whole, None, own.description, default)

    def checked(self, key: str, value: Any) -> Any:
        """The value as the model is to get it, or a StudyError if it is not allowed."""
        for choice in self.choices or ():
            if choice == value and isinstance(choice, bool) == isinstance(value, bool):
                return choice
        number = self.choices is None and type(value) in (int, float)
        if number and self.least <= value <= self.most and not (self.whole and value % 1):
            return int(value) if self.whole else value
        if self.choices:
            cure = f"one of: {', '.join(map(repr, self.choices[:20]))}"
        else:
            cure = f"a {'whole ' * self.whole}number from {self.least:g} to {self.most:g}"
        raise StudyError(f"{key}: {reprlib.repr(value)} is not allowed. Give {cure}.")

    def checked_axis(self, key: str, values: Any) -> Any:
        """Check a value, a list or a range. A range is checked by its ends alone."""
        if isinstance(values, list):
            return [self.checked(key, own) for own in values]
        if not isinstance(values, dict):
            return self.checked(key, values)
        if self.choices:
            raise StudyError(f"{key}: this parameter has no range. Give a list of its values.")
        ends = {
            name: self.checked(f"{key}.{name}", values[name])
            for name in ("from", "to", "start")
            if name in values
        }
        if self.whole and values.get("continuous"):
            raise StudyError(f"{key}.continuous: this parameter takes whole numbers. Remove it.")
        if self.whole and "step" in values:
            ends["step"] = Parameter(-1e100, 1e100, True).checked(f"{key}.step", values["step"])
        return values | ends


def check_grid(grid: Mapping[str, Any], allowed: Mapping[str, Parameter]) -> dict[str, Any]:
    """A `[designs]` grid, with each axis checked against what the model allows."""
    for name in grid:
        if name not in allowed:
            cure = suggestion(name, allowed) if allowed else "Remove it."
            raise StudyError(f"designs.{name}: the model has no such parameter. {cure}")
    return {name: allowed[name].checked_axis(f"designs.{name}", own) for name, own in grid.items()}


def number_range(
    least: float, most: float, default: Any, about: str, whole: bool = False
) -> Parameter:
    return Parameter(least, most, whole, None, about, default)


def choice_of(about: str, *choices: str) -> Parameter:
    return Parameter(choices=list(choices), about=about, default=choices[0])

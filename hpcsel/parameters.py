"""The values that a model declares for its parameters, and a grid's check against them."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from hpcsel.errors import StudyError, suggestion
from hpcsel.settings import Number, Section, validate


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
    """A range of numbers, or else a list of choices."""

    least: float = 0
    most: float = 0
    whole: bool = False
    choices: list[Any] | None = None
    about: str = ""
    default: Any = None  # what a form starts from, as a study would give it

    @classmethod
    def declared(cls, key: str, table: Any) -> "Parameter":
        table = {"values": table} if isinstance(table, list) else table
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
        """The value as the model is to get it."""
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
        """A value, a list or a range. A range is checked by its ends, and is not listed."""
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
        if self.whole and "step" in values:
            ends["step"] = Parameter(-1e100, 1e100, True).checked(f"{key}.step", values["step"])
        return values | ends


def check_grid(grid: Mapping[str, Any], allowed: Mapping[str, Parameter]) -> dict[str, Any]:
    for name in grid:
        if name not in allowed:
            cure = suggestion(name, allowed) if allowed else "Remove it."
            raise StudyError(f"designs.{name}: the model has no such parameter. {cure}")
    return {name: allowed[name].checked_axis(f"designs.{name}", own) for name, own in grid.items()}

"""The variables of a search, read from `[designs]`."""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.designs import Steps, check_value, is_number
from hpcsel.settings import Number, validate
from hpcsel.system.hashing import digest

MOST_VARIABLES, MOST_STEPS = 50, 10**9
# A continuous value keeps so many digits, so that the design that is shown is the one that ran.
_DIGITS = 6
_FINEST = 10**13  # a value over its step


class Variable(ABC):
    """A parameter to search. Optimisers see its values spread over the unit interval."""

    name: str
    low: float
    high: float
    count: float  # of its values
    is_ordered = True
    start: float | None = None

    @abstractmethod
    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """The values at places in the unit interval. They may lie between the allowed ones."""

    @abstractmethod
    def to_unit(self, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def nearest(self, values: np.ndarray, shift: Any = 0) -> np.ndarray:
        """The nearest allowed values, or those `shift` places above them."""

    @abstractmethod
    def parameter(self, value: float) -> Any:
        """An allowed value as the simulator gets it."""

    @abstractmethod
    def describe(self) -> Any:
        """The variable as `[designs]` would give it, with every key."""

    def codes(self, values: np.ndarray) -> np.ndarray:
        """Numbers for the values, which do not depend on the range or the list that has them."""
        return values

    def examples(self) -> list[Any]:
        """Parameters that, with the least, tell which values it takes."""
        return [
            self.parameter(own) for own in self.nearest(np.array([self.low, self.high]), [1, 0])
        ]

    def allowed(self) -> np.ndarray:
        """All its values, unless it is continuous."""
        count = int(self.count)
        return self.nearest(np.full(count, self.low), np.arange(count))

    def value_of(self, parameter: Any) -> float | None:
        """The reverse of `parameter`, or None for what is outside the range."""
        inside = isinstance(parameter, Real) and self.low <= float(parameter) <= self.high
        return float(parameter) if inside else None


class _Scale(Variable):
    """Numbers that are spread evenly between two edges, or evenly in their logarithms."""

    def __init__(self, name: str, low: float, high: float, log: bool, overhang: float) -> None:
        self.name, self.low, self.high, self.log = name, low, high, log
        edges = max(low - overhang, low / 2) if log else low - overhang, high + overhang
        self._first, last = map(math.log, edges) if log else edges
        self._width = last - self._first

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        values = self._first + self._width * unit
        return np.exp(values) if self.log else values

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return ((np.log(values) if self.log else values) - self._first) / self._width


class Continuous(_Scale):
    """Any number between two ends."""

    count = math.inf

    def __init__(self, name: str, low: float, high: float, log: bool) -> None:
        super().__init__(name, low, high, log, 0.0)
        self._scale = self._scales(high)
        self.resolution = 1 / self._scale  # the most that rounding may move a value, twice over

    def _scales(self, values: Any) -> Any:
        """The powers of ten that bring the last digit that is kept to the units' place."""
        size = np.minimum(values, self.high - self.low) if self.log else self.high - self.low
        return 10.0 ** np.maximum(0, _DIGITS - 1 - np.floor(np.log10(size)))

    def nearest(self, values: np.ndarray, shift: Any = 0) -> np.ndarray:
        scales = self._scales(np.maximum(values, self.low)) if self.log else self._scale
        rounded = np.rint(values * scales) / scales + 0.0  # no negative zero
        return np.minimum(np.maximum(rounded, self.low), self.high)

    def parameter(self, value: float) -> float:
        return float(value)

    def describe(self) -> Any:
        return {"from": self.low, "to": self.high, "continuous": True, "log": self.log}


class Stepped(_Scale):
    """Evenly spaced numbers."""

    def __init__(
        self, name: str, low: Fraction, step: Fraction, count: int, whole: bool, log: bool = False
    ) -> None:
        super().__init__(name, float(low), float(low + step * (count - 1)), log, float(step) / 2)
        self.count, self.step, self._exact, self._whole = count, float(step), (low, step), whole

    def nearest(self, values: np.ndarray, shift: Any = 0) -> np.ndarray:
        steps = np.rint((values - self.low) / self.step) + shift
        return self.low + self.step * steps.clip(0, self.count - 1)

    def parameter(self, value: float) -> Any:
        if self._whole:
            return round(value)
        low, step = self._exact
        return float(low + step * round((value - self.low) / self.step))

    def codes(self, values: np.ndarray) -> np.ndarray:
        return values if self._whole else np.array(list(map(self.parameter, values.tolist())))

    def describe(self) -> Any:
        step = int(self.step) if self._whole else self.step
        ends = {"from": self.parameter(self.low), "to": self.parameter(self.high)}
        return ends | {"step": step, "continuous": False, "log": self.log}


class Listed(Variable):
    """Values from a list. Numbers are in order, and anything else is a category."""

    def __init__(self, name: str, choices: list[Any]) -> None:
        self.name, self.count, self.is_ordered = name, len(choices), all(map(is_number, choices))
        self.choices = sorted(choices) if self.is_ordered else choices
        # A category's value is its position.
        self.values = np.array(self.choices if self.is_ordered else range(len(choices)), float)
        self.low, self.high = self.values[0], self.values[-1]
        self._borders = (self.values[1:] + self.values[:-1]) / 2
        self._codes = np.array([int(digest(own)[:12], 16) for own in self.choices], float)
        self._chosen = dict(zip(self.values.tolist(), self.choices, strict=True))

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return np.interp(unit * self.count - 0.5, np.arange(self.count), self.values)

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        return (np.interp(values, self.values, np.arange(self.count)) + 0.5) / self.count

    def nearest(self, values: np.ndarray, shift: Any = 0) -> np.ndarray:
        return self.values.take(self._borders.searchsorted(values) + shift, mode="clip")

    def parameter(self, value: float) -> Any:
        return self._chosen[value]

    def codes(self, values: np.ndarray) -> np.ndarray:
        return values if self.is_ordered else self._codes[values.astype(int)]

    def examples(self) -> list[Any]:
        return self.choices[1:]

    def describe(self) -> Any:
        return list(self.choices)

    def value_of(self, parameter: Any) -> float | None:
        return next((value for value, own in self._chosen.items() if own == parameter), None)


class SearchRange(Steps):
    """One variable's table in `[designs]`."""

    continuous: bool = Field(False, description="true or false")
    log: bool = Field(False, description="true or false")
    start: Number | None = Field(None, description="the value in today's design, a number")


def _ranged(name: str, table: dict[str, Any]) -> Variable:
    key = f"designs.{name}"
    given = validate(SearchRange, table, key)
    first, last, step = (Fraction(str(table.get(own, 1))) for own in ("from", "to", "step"))
    if step == 0 or (last - first) * step < 0:
        raise StudyError(
            f"{key}: from = {table['from']} does not lead to to = {table['to']}, so the range is "
            "empty. Put the least value in from, and keep any step above 0."
        )
    if given.log and min(first, last) <= 0:
        raise StudyError(f"{key}.log: a log scale needs values above 0. Raise from, or remove log.")
    width = last - first if given.continuous else abs(step)
    if width and max(abs(first), abs(last)) > width * _FINEST:
        raise StudyError(
            f"{key}: its values are too close for their size. Search their distance from the "
            "least, and have the simulator add that."
        )
    variable: Variable
    if given.continuous:
        if "step" in table:
            raise StudyError(f"{key}: a continuous range has no step. Remove one of the two keys.")
        if given.first == given.to:
            return Listed(name, [given.to + 0.0])
        variable = Continuous(name, float(first), float(last), given.log)
    else:
        whole = all(type(table.get(own, 1)) is int for own in ("from", "to", "step"))
        if not whole and "step" not in table:
            raise StudyError(
                f"{key}: a range with decimals needs to say what lies between its ends. Add "
                "continuous = true, or a step."
            )
        if (steps := int((last - first) / step)) > MOST_STEPS:
            raise StudyError(
                f"{key}: has over {MOST_STEPS:,} values. Give a larger step, or continuous = true."
            )
        low = min(first, first + steps * step)
        variable = Stepped(name, low, abs(step), steps + 1, whole, given.log)
    if given.start is not None and not variable.low <= given.start <= variable.high:
        raise StudyError(f"{key}.start: {table['start']} is outside its range. Give one inside.")
    variable.start = given.start
    return variable


def _listed(name: str, given: Any) -> Variable:
    if given == []:
        raise StudyError(f"designs.{name}: the list is empty. Give at least one value.")
    check_value(f"designs.{name}", given)
    values = given if isinstance(given, list) else [given]
    # 1 and 1.0 are one number, and true is none.
    distinct = {float(own) if is_number(own) else repr(own): own for own in values}
    return Listed(name, list(distinct.values()))


def read(designs: Any) -> list[Variable]:
    """A variable for each key of `[designs]`, even if it has only one value."""
    if not (isinstance(designs, dict) and designs):
        raise StudyError(
            "designs: a search needs a range or a list for each variable, as in servers = "
            "{ from = 1, to = 500 }. To compare the rows of a table, remove [search]."
        )
    variables = [
        _ranged(name, own) if isinstance(own, dict) else _listed(name, own)
        for name, own in designs.items()
    ]
    if (count := sum(own.count > 1 for own in variables)) > MOST_VARIABLES:
        raise StudyError(
            f"designs: a search takes up to {MOST_VARIABLES} variables, and this has {count}. "
            "Give some a single value."
        )
    return variables

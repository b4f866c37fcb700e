"""Constraints, parsed from text such as "0.78 <= utilisation <= 0.85" or "p95(wait) <= 10"."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.models.statistics import PROBABILITY
from hpcsel.questions.settings import as_list
from hpcsel.settings import LARGEST
from hpcsel.tables.reader import DECIMAL, MINUSES

SIGNS = {"<=": 1, "≤": 1, "≦": 1, "⩽": 1, "<": 1, ">=": -1, "≥": -1, "≧": -1, "⩾": -1, ">": -1}
_OPERATOR = re.compile(f"({'|'.join(SIGNS)})")


@dataclass(frozen=True)
class Constraint:
    """A bound: sign * (the output's mean, or the statistic that it names, - threshold) <= 0."""

    output: str
    sign: int
    threshold: float

    @property
    def key(self) -> str:
        """The key of `[goal]` that states it."""
        return "subject_to"


class Objective(Constraint):
    """A mean to optimise: sign * the output's mean is to be least. Its threshold is 0."""

    @property
    def key(self) -> str:
        return "minimize" if self.sign > 0 else "maximize"


def parse(texts: str | Sequence[str] | None) -> tuple[Constraint, ...]:
    """One constraint for each side that the texts bound."""
    constraints = [c for text in as_list(texts) for c in _parse(text)]
    floors = [c for c in constraints if c.sign < 0]
    for ceiling in constraints:
        for floor in floors:
            if (
                ceiling.sign > 0
                and floor.output == ceiling.output
                and floor.threshold > ceiling.threshold
            ):
                raise StudyError(
                    f"goal.subject_to: {floor.output} cannot be both at least {floor.threshold:g} "
                    f"and at most {ceiling.threshold:g}. Put the lower bound below the upper."
                )
    return tuple(dict.fromkeys(constraints))


def outputs_of(criteria: Sequence[Constraint]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(criterion.output for criterion in criteria))


def _parse(text: str) -> list[Constraint]:
    # A probability has a comparison of its own, which is kept out of the way.
    inner = PROBABILITY.search(text)
    outer = text.replace(inner[0], "\0", 1) if inner else text
    parts = [part.strip() for part in _OPERATOR.split(outer)]
    numbers = [read_number(part) for part in parts[::2]]
    signs = [SIGNS[part] for part in parts[1::2]]
    match numbers:
        case [None, float(bound)]:
            name, bounds = parts[0], [(signs[0], bound)]
        case [float(bound), None]:
            name, bounds = parts[2], [(-signs[0], bound)]
        case [float(left), None, float(right)] if signs[0] == signs[1]:
            name, bounds = parts[2], [(-signs[0], left), (signs[0], right)]
        case _:
            name, bounds = "", []
    readable = name == "\0" if inner else name and "=" not in name
    if not readable or any(abs(bound) > LARGEST for _, bound in bounds):
        raise StudyError(
            f"goal.subject_to: cannot read {text!r}. Compare one output with a finite number, "
            'as in "y <= 0", "y >= 85%", "0.7 <= y <= 0.9", "p95(y) <= 9" or "P(y > 9) <= 5%".'
        )
    name = inner[0] if inner else name
    if inner and not all(0 <= bound <= 1 for _, bound in bounds):
        raise StudyError(
            f"goal.subject_to: in {text!r}, a probability is from 0 to 1. Write it as 0.05 or 5%."
        )
    return [Constraint(name, sign, bound) for sign, bound in bounds]


def read_number(text: str) -> float | None:
    """The number in a text such as "-1.5" or "85%", if it is one."""
    digits = text.translate(MINUSES).removesuffix("%").rstrip()
    if not DECIMAL.fullmatch(digits):
        return None
    # In decimals, so that 99.9% is the same number as 0.999.
    percent = text.endswith("%") and 0 < abs(float(digits)) < math.inf
    return float(Decimal(digits).scaleb(-2)) if percent else float(digits)


def objectives_of(minimize: Any, maximize: Any) -> tuple[Objective, ...]:
    """The objectives that `goal.minimize` and `goal.maximize` name."""
    signed = (1, minimize), (-1, maximize)
    return tuple(Objective(name, sign, 0.0) for sign, names in signed for name in as_list(names))


def keys_of(criteria: Sequence[Constraint]) -> dict[str, str]:
    """Each output of the criteria, with the key of the goal that first names it."""
    keys: dict[str, str] = {}
    for criterion in criteria:
        keys.setdefault(criterion.output, f"goal.{criterion.key}")
    return keys

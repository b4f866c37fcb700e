"""Reading `[designs]` and `goal.subject_to` as a region to search and a start in it."""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.designs import Steps, is_number
from hpcsel.questions import linear
from hpcsel.questions.compromise.region import Point, Region, Variable
from hpcsel.settings import Number, validate

MOST_VARIABLES, MOST_STEPS = 20, 10**9
_EXAMPLE = "servers = { from = 1, to = 20 }"


class Range(Steps):
    """One variable's table in `[designs]`."""

    start: Number | None = Field(None, description="the value in today's design, a number")


def _as_range(key: str, values: list[Any]) -> dict[str, Any]:
    """A list of evenly spaced numbers as a range's table."""
    if values and all(map(is_number, values)):
        exact = sorted(Fraction(str(own)) for own in values)
        steps = {b - a for a, b in itertools.pairwise(exact)}
        if len(steps) == 1 and (step := steps.pop()):
            kind = int if all(type(own) is int for own in values) else float
            return {"from": kind(exact[0]), "to": kind(exact[-1]), "step": kind(step)}
    raise StudyError(
        f"{key}: a compromise takes evenly spaced numbers, or one value. Give a range, as in "
        f"{_EXAMPLE}, and have the model look other values up by that number."
    )


def _variable(name: str, table: dict[str, Any]) -> tuple[Variable, int | None]:
    """A range's variable, and the position of its start if it has one."""
    key = f"designs.{name}"
    start = validate(Range, table, key).start
    first, last, step = (Fraction(str(table.get(own, 1))) for own in ("from", "to", "step"))
    if step == 0 or (last - first) * step < 0:
        raise StudyError(
            f"{key}: steps of {float(step):g} do not lead from {table['from']} to {table['to']}, "
            "so the region is empty. Put the least value first."
        )
    if (steps := int((last - first) / step)) > MOST_STEPS:
        raise StudyError(f"{key}: has over {MOST_STEPS:,} values. Give a larger step.")
    least = min(first, first + steps * step)
    whole = all(type(table.get(own, 1)) is int for own in ("from", "to", "step"))
    variable = Variable(name, least, abs(step), steps, whole)
    if start is None:
        return variable, None
    position = (Fraction(str(table["start"])) - least) / abs(step)
    if position.denominator != 1 or not 0 <= position <= steps:
        raise StudyError(
            f"{key}.start: {table['start']} is infeasible, since it is not a value of its range. "
            "Give one that is, or remove start."
        )
    return variable, int(position)


def build(designs: Any, subject_to: Sequence[str]) -> tuple[Region, Point | None]:
    """The region that `[designs]` and the constraints leave, and the start if one is given."""
    variables, starts, fixed = [], [], {}
    for name, given in designs.items() if isinstance(designs, dict) else ():
        if isinstance(given, list):
            given = given[0] if len(given) == 1 else _as_range(f"designs.{name}", given)
        if not isinstance(given, dict):
            fixed[name] = given
            continue
        variable, start = _variable(name, given)
        if variable.steps:
            variables.append(variable)
            starts.append(start)
        else:
            fixed[name] = variable.value(0)
    if not 0 < len(variables) <= MOST_VARIABLES:
        raise StudyError(
            f"designs: a compromise searches from 1 to {MOST_VARIABLES} ranges, and this has "
            f"{len(variables)}. Give [designs] a range for each variable, as in {_EXAMPLE}."
        )
    scope = "A compromise's constraints are on its variables, and not on outputs."
    constraints = linear.parse_all(subject_to, [own.name for own in variables], fixed, scope)
    region = Region(variables, fixed, constraints)
    region.middle  # noqa: B018  (refuses an empty region)
    return region, _start(region, starts)


def _start(region: Region, starts: list[int | None]) -> Point | None:
    if not (point := tuple(own for own in starts if own is not None)):
        return None
    if None in starts:
        name = region.variables[starts.index(None)].name
        raise StudyError(f"designs.{name}.start: missing. Give every range a start, or none.")
    if text := region.broken(point):
        raise StudyError(
            f"designs: the start {region.values(point)} is infeasible, since it breaks {text!r}. "
            f"Remove start, or give one such as {region.values(region.middle[0])}."
        )
    return point

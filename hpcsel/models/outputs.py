"""Checking a run's outputs, and the exception for an attempt that fails."""

import math
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.statistics import condition_of, percentile_of

Outputs = dict[str, float]


class Failed(Exception):
    """An attempt at a run failed. The reason completes "run 3 of design 0 ..."."""

    def __init__(self, reason: str, details: str = "", given: list[str] | None = None) -> None:
        """`given` are the outputs that it did give, where one is missing."""
        super().__init__(reason)
        self.reason, self.details, self.given = reason, details, given
        self.folder: str | None = None


class MissingOutput(StudyError):
    """The study names an output that its model does not give."""


def as_outputs(value: Any) -> Outputs:
    """What a run returned, as finite numbers by name. A lone number is named "y"."""
    if isinstance(value, float) and -1e100 <= value <= 1e100:
        return {"y": float(value)}
    outputs = {}
    for name, number in value.items() if isinstance(value, (dict, Mapping)) else (("y", value),):
        if type(number) is float and type(name) is str and -1e100 <= number <= 1e100:
            outputs[name] = number
            continue
        try:
            if not isinstance(name, str) or isinstance(number, (str, bytes, complex)):
                raise TypeError
            outputs[name] = number = float(number)
        except (TypeError, ValueError, OverflowError):
            raise Failed(
                f"gave {reprlib.repr(value)}. Return a number, or a dict of numbers by name."
            ) from None
        if not abs(number) <= 1e100:
            raise Failed(f"gave {name} = {number}{_why_not(number)}")
    if not outputs:
        raise Failed("gave an empty dict. Return at least one output.")
    return outputs


def _why_not(number: float) -> str:
    if math.isnan(number):
        return " (NaN). Outputs must be finite numbers: look for 0/0, or the mean of nothing."
    if math.isinf(number):
        return ", which is infinite. Outputs must be finite: look for a division by zero."
    return ". Outputs must be finite, and within 1e100."


def complete(outputs: Outputs, required: frozenset[str]) -> Outputs:
    """The outputs of a run, which has failed if it lacks a required one."""
    if required <= outputs.keys():
        return outputs
    name = min(required - outputs.keys())
    cure = _cure(name, outputs) if outputs else "Have it give that as a number."
    raise Failed(f"gave no output {name!r}: it is missing. {cure}", given=list(outputs))


def _cure(missing: str, available: Collection[str]) -> str:
    """What to do about an output that the model lacks."""
    if own := percentile_of(missing):
        return (
            "For a percentile, list the designs and remove procedure.name. Or, on listed designs "
            f"or in a search, write {missing} <= 10 as P({own.output} > 10) <= {1 - own.level:g}."
        )
    if condition_of(missing):
        return "This goal takes no probability. Have the model give an output that is 0 or 1."
    return suggestion(missing, available)


def timed_out(timeout: float | None, details: str = "") -> Failed:
    return Failed(f"timed out after {timeout:g} s. If it needs more, raise model.timeout.", details)


def require_outputs(wanted: Iterable[tuple[str, str]], available: Collection[str]) -> None:
    """Refuse a study that names an output which the model lacks. Each comes with its key."""
    for name, key in wanted:
        if name not in available:
            cure = _cure(name, available) if available else "Have it give numbers."
            raise MissingOutput(f"{key}: the model has no output {name!r}. {cure}")

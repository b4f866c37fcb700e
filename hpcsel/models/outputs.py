"""Checking a run's outputs, and the exception for an attempt that fails."""

import math
import reprlib
from collections.abc import Collection, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.returned import entries, fields_of, number_in
from hpcsel.models.statistics import condition_of, percentile_of

Outputs = dict[str, float]

_number_types: set[type] = {int, bool}  # and the others that runs have given, such as NumPy's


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
    # A number and a flat dict are the usual cases, and must be quick.
    for name, number in value.items() if isinstance(value, dict) else (("y", value),):
        if type(number) is float and type(name) is str and -1e100 <= number <= 1e100:
            outputs[name] = number
            continue
        if not (isinstance(name, str) and (type(number) in _number_types or _is_scalar(number))):
            return _checked(numbers_of(value))
        try:
            outputs[name] = number = float(number)
        except (TypeError, ValueError, OverflowError):
            return _checked(numbers_of(value))
        if not -1e100 <= number <= 1e100:
            return _checked(numbers_of(value))
    if not outputs:
        raise Failed("gave an empty dict. Return at least one output.")
    return outputs


def _is_scalar(value: Any) -> bool:
    if type(value) is np.ndarray:
        return not value.ndim
    if isinstance(value, (Real, Decimal, np.bool_)):
        _number_types.add(type(value))
        return True
    return False


def numbers_of(value: Any) -> Outputs:
    """The numbers in what a run returned, finite or not. Text and lists are no outputs."""
    outputs: Outputs = {}
    if fields_of(value) is None:
        alone = value[0] if isinstance(value, (list, tuple)) and len(value) == 1 else value
        if (number := number_in(alone)) is not None:
            return {"y": number}
    for name, number in entries(value):
        if number is None:
            continue
        if name in outputs and outputs[name] != number:
            raise Failed(f"gave {name} twice, as {outputs[name]} and as {number}. Rename one.")
        outputs[name] = number
    if not outputs:
        shown = " ".join(reprlib.repr(value).split())
        if shape := getattr(value, "shape", None):
            shown = f"{type(value).__name__} of shape {shape}"
            shown = f"an {shown}" if shown[0] in "aeiouAEIOU" else f"a {shown}"
        raise Failed(
            f"gave {shown}. Return a number, or numbers by name: a dict, a named tuple, a "
            "dataclass, a Series or a frame of one row."
        )
    return outputs


def _checked(outputs: Outputs) -> Outputs:
    for name, number in outputs.items():
        if not abs(number) <= 1e100:
            raise Failed(f"gave {name} = {number}{_why_not(number)}")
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

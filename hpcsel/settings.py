"""Checking a table of keys. A key's description completes "Give ..." in its error message."""

import re
import reprlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from hpcsel.errors import StudyError, suggestion
from hpcsel.tables.names import folded
from hpcsel.tables.numbers import both_readings, readings

# Keeps squares, sums and ratios of the user's numbers within float64.
LARGEST = 1e100
# The generator's address space.
MOST_DESIGNS = MOST_MACROREPS = 2**32
MOST_RUNS = 2**40
MOST_CAPACITY = 10**9

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST, allow_inf_nan=False)]
Spread = Annotated[float, Field(ge=0, le=LARGEST, allow_inf_nan=False)]
Names = Annotated[list[str], Field(min_length=1)] | str
Count = Annotated[Whole, Field(ge=1)]


class Section(BaseModel):
    """A table of a study. It is strict, and refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


class Output(Section):
    """What `[outputs]` may declare of one output of independent runs."""

    range: list[Number] | None = Field(
        None, min_length=2, max_length=2, description="the least and greatest values, as in [0, 1]"
    )
    deterministic: bool = Field(False, description="true or false")
    normal: bool = Field(False, description="true or false")


class UnknownKey(StudyError):
    """A key that its table does not take. It may belong in another."""

    path: list[str]
    known: list[str]


@dataclass(frozen=True, eq=False)
class OneOf:
    """In a key's annotation: the names of ours that its text may mean. It may be another text."""

    names: Collection[str]


def tidied(kind: Any, value: Any) -> Any:
    """The value, with each text that stands for a number, a truth value or a choice replaced.

    `kind` is an annotation, a section or a dict of them by key. What it takes as it is, or cannot
    take at all, is left alone.
    """
    if isinstance(value, str):
        return _meant(list(_forms(kind)), value)
    for form in _forms(kind) if isinstance(value, list | dict) else ():
        if isinstance(form, type) and issubclass(form, Section):
            form = _annotations(form)
        if isinstance(form, dict) and isinstance(value, dict):
            return {key: tidied(form.get(key), own) for key, own in value.items()}
        if get_origin(form) is dict and isinstance(value, dict):
            return {key: tidied(get_args(form)[1], own) for key, own in value.items()}
        if get_origin(form) is list and isinstance(value, list):
            is_plain = set(map(type, value)) <= {int, float}  # there may be millions
            return value if is_plain else [tidied(get_args(form)[0], own) for own in value]
    return value


@cache
def _annotations(section: type[Section]) -> dict[str, Any]:
    fields = section.model_fields.items()
    return {field.alias or name: field.rebuild_annotation() for name, field in fields}


def _forms(kind: Any) -> Iterator[Any]:
    """The alternatives of an annotation, and what is noted on them."""
    if (origin := get_origin(kind)) in (Annotated, Union, UnionType):
        for own in get_args(kind):
            yield from _forms(own)
    else:
        yield OneOf(get_args(kind)) if origin is Literal else kind


def _meant(forms: list[Any], text: str) -> Any:
    for name in (name for form in forms if isinstance(form, OneOf) for name in form.names):
        if isinstance(name, str) and folded(name) == folded(text):
            return name
    if str in forms:
        return text
    if bool in forms and folded(text) in _TRUTHS:
        return _TRUTHS[folded(text)]
    if "," in text and any(get_origin(form) is list for form in forms):
        return text  # which may list several
    values = readings(bare := re.sub(r"(?<=\d)_(?=\d)", "", text.strip()))
    if both_readings(bare):
        # A point is a decimal point in TOML, but 10.000 runs may well be ten thousand.
        return values["."] if float in forms and "." in bare else text
    is_taken = float in forms or (int in forms and not folded(bare).endswith("%"))
    return next(iter(values.values()), text) if is_taken else text


SectionT = TypeVar("SectionT", bound=Section)


def validate(section: type[SectionT], table: Any, prefix: str = "") -> SectionT:
    """Check a table, or raise a StudyError about its first fault."""
    if not isinstance(table, dict):
        raise StudyError(f"{prefix}: {reprlib.repr(table)} is not allowed. Give a table.")
    try:
        return section.model_validate(table := tidied(section, table))
    except ValidationError as error:
        faults = error.errors()
    # A misspelt key is the cause of a missing one. Of a union's faults, the deepest is the
    # one about the form that the user meant.
    fault = min(
        faults,
        key=lambda f: (
            f["type"] != "literal_error",
            f["type"] != "extra_forbidden",
            -len(f["loc"]),
        ),
    )
    raise _explain(section, table, [prefix] if prefix else [], fault)


def _explain(section: Any, value: Any, path: list[str], fault: Mapping[str, Any]) -> StudyError:
    description = ""
    for part in fault["loc"]:
        if section is not None:
            fields = {field.alias or name: field for name, field in section.model_fields.items()}
            path.append(str(part))
            if part not in fields:
                error = UnknownKey(f"{'.'.join(path)}: unknown key. {suggestion(part, fields)}")
                error.path, error.known = path, list(fields)
                return error
            description, kind = fields[part].description, fields[part].annotation
            section = kind if isinstance(kind, type) and issubclass(kind, Section) else None
            value = value.get(part)
        elif isinstance(value, list) and isinstance(part, int):
            path[-1] += f"[{part}]"
            value = value[part]
        elif isinstance(value, dict) and part in value:
            path.append(str(part))
            value = value[part]
    key = ".".join(path)
    if fault["type"] == "missing":
        return StudyError(f"{key}: missing. Give {description}.")
    if isinstance(value, str) and (both := both_readings(value)):
        return StudyError(f"{key}: {value!r} may be {both}. Write the one that you mean.")
    return StudyError(f"{key}: {reprlib.repr(value)} is not allowed. Give {description}.")

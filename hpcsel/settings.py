"""Checking a table of keys. A key's description completes "Give ..." in its error message."""

import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from hpcsel.errors import StudyError, suggestion

# Keeps squares, sums and ratios of the user's numbers within float64.
LARGEST = 1e100
# The generator's address space.
MOST_DESIGNS = MOST_MACROREPS = 2**32
MOST_RUNS = 2**40
MOST_CAPACITY = 10**9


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


SectionT = TypeVar("SectionT", bound=Section)


def validate(section: type[SectionT], table: Any, prefix: str = "") -> SectionT:
    """Check a table, or raise a StudyError about its first fault."""
    if not isinstance(table, dict):
        raise StudyError(f"{prefix}: {reprlib.repr(table)} is not allowed. Give a table.")
    try:
        return section.model_validate(table)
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
    return StudyError(f"{key}: {reprlib.repr(value)} is not allowed. Give {description}.")

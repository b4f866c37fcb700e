"""The keys of a study file. A key's description completes "Give ..." in its error message."""

import json
import reprlib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from hpcsel.errors import StudyError, suggestion

# Keeps squares, sums and ratios of the user's numbers within float64.
LARGEST = 1e100
# The generator's address space.
MOST_DESIGNS = MOST_MACROREPS = 2**32
MOST_RUNS = 2**40


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST, allow_inf_nan=False)]
Spread = Annotated[float, Field(ge=0, le=LARGEST, allow_inf_nan=False)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


Find = Literal[
    "feasible",
    "best",
    "best-and-worst",
    "top",
    "top-and-bottom",
    "top-ranking",
    "ranking",
    "subset-ranking",
    "pareto",
]
Names = Annotated[list[str], Field(min_length=1)] | str
Count = Annotated[Whole, Field(ge=1)]


LONG_RUN_FINDS = "steady-state", "capacity"
FINDS = *get_args(Find), *LONG_RUN_FINDS, "compromise"


class Confident(Section):
    confidence: float = Field(
        0.95, gt=0, lt=1, description="a probability between 0 and 1, such as 0.95"
    )


class Goal(Confident):
    find: Find = Field(description=f"one of {', '.join(map(json.dumps, FINDS))}")
    minimize: Names | None = Field(None, description="an output's name, or a list of them")
    maximize: Names | None = Field(None, description="an output's name, or a list of them")
    subject_to: Names | None = Field(
        None, description='a list of constraints on means, such as ["y <= 0"]'
    )
    m: Count | None = Field(None, description="how many at the top, a whole number from 1")
    n: Count | None = Field(None, description="how many at the bottom, a whole number from 1")
    sizes: Annotated[list[Count], Field(min_length=1)] | None = Field(
        None, description="how many in each tier, best first, such as [2, 3]"
    )


class ProcedureSettings(Section):
    name: str | Callable[..., Any] = Field(
        "certified", description='a name that `hpcsel procedures` lists, or "rules.py:function"'
    )
    n0: Whole = Field(20, ge=2, le=MOST_RUNS, description="a whole number of runs, 2 or more")
    tolerance: Spread | dict[str, Spread] | None = Field(
        None, description="a positive number, or a table of them by output"
    )
    budget: Whole | None = Field(
        None, ge=1, le=2**62, description="the most runs in all, a whole number up to 2^62"
    )
    cap: Whole | None = Field(
        None,
        ge=1,
        le=MOST_RUNS,
        description="the most runs of one design, a whole number up to 2^40",
    )
    batch: Whole | None = Field(
        None, ge=1, le=MOST_RUNS, description="the runs in a round, a whole number from 1"
    )
    c: Whole = Field(1, ge=1, le=1000, description="a whole number from 1 to 1000")
    shrink: float = Field(
        0.9, ge=1e-6, le=0.9999, description="a ratio from 0.000001 to 0.9999, such as 0.9"
    )
    kappa: float = Field(100.0, ge=1e-6, le=1e12, description="a number from 1e-6 to 1e12")
    kernel: Literal["auto", "step", "bridge"] = Field(
        "auto", description='"auto", "step" or "bridge"'
    )
    crn: bool = Field(False, description="true or false")
    group: Whole = Field(20, ge=2, le=10**7, description="the designs in a match, 2 or more")
    rounds: Whole = Field(10, ge=1, le=10**6, description="a whole number from 1 to 1,000,000")
    explore: float = Field(0.8, gt=0, le=1, description="a share of the budget, such as 0.8")
    rho: float = Field(3.0, ge=2, le=1000, description="a number from 2 to 1000")


class Output(Section):
    range: list[Number] | None = Field(
        None, min_length=2, max_length=2, description="the least and greatest values, as in [0, 1]"
    )
    deterministic: bool = Field(False, description="true or false")
    normal: bool = Field(False, description="true or false")


READING_KEYS = "encoding", "sheet"


class BaseSettings(Section):
    """One case of a study. The model's source checks `model` and `designs`."""

    seed: Whole = Field(0, ge=0, lt=2**64, description="a whole number from 0 to 2^64 - 1")
    macroreps: Whole | None = Field(
        None, ge=1, le=MOST_MACROREPS, description="a whole number from 1 to 2^32"
    )
    model: dict[str, Any] = Field(description="a [model] table")
    designs: Any = None
    outputs: dict[str, Any] = Field({}, description="a table such as y = { range = [0, 1] }")
    encoding: str | None = Field(None, description='that of the tables, such as "cp1252"')
    sheet: str | None = Field(None, description="the name of a workbook's sheet")
    sweep: None = Field(None, description="the sweep at the top of the study, not within a sweep")


class Settings(BaseSettings):
    goal: Goal = Field(description="a [goal] table with find")
    procedure: ProcedureSettings = Field(
        default_factory=ProcedureSettings, description="a [procedure] table"
    )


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
    raise StudyError(_explain(section, table, [prefix] if prefix else [], fault))


def _explain(section: Any, value: Any, path: list[str], fault: Mapping[str, Any]) -> str:
    description = ""
    for part in fault["loc"]:
        if section is not None:
            fields = {field.alias or name: field for name, field in section.model_fields.items()}
            path.append(str(part))
            if part not in fields:
                return f"{'.'.join(path)}: unknown key. {_cure_for_key(path, fields)}"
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
        return f"{key}: missing. Give {description}."
    return f"{key}: {reprlib.repr(value)} is not allowed. Give {description}."


def _cure_for_key(path: list[str], fields: Mapping[str, Any]) -> str:
    *place, key = path
    for section, home in (Goal, ["goal"]), (ProcedureSettings, ["procedure"]), (Settings, []):
        if key in section.model_fields and place == home:
            return f"This goal takes none. Use one of: {', '.join(fields)}."
        if key in section.model_fields:
            return f"Put it in [{home[0]}]." if home else "Put it above all tables."
    return suggestion(key, fields)

"""The keys that the studies of every question have."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, ClassVar

from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.function.model import relocated_function
from hpcsel.settings import MOST_MACROREPS, Output, Section, Whole, validate


def as_list(names: str | Sequence[str] | None) -> list[str]:
    """A setting that takes one text or several, as a list."""
    return [names] if isinstance(names, str) else list(names or ())


class Goal(Section):
    """The `[goal]` table."""

    confidence: float = Field(
        0.95, gt=0, lt=1, description="a probability between 0 and 1, such as 0.95"
    )
    find: str = Field(description="the question")


class ProcedureKeys(Section):
    """The `[procedure]` table. It takes the keys of all its question's procedures, for sweeps."""

    # The keys that only some procedures read.
    optional: ClassVar[tuple[str, ...]]

    name: Any = Field(None, description="a name that `hpcsel procedures` lists")


class StudySettings(Section):
    """One case of a study. The model's source checks `model` and `designs`."""

    # The keys that may name a function in a file of the user's.
    functions: ClassVar[tuple[tuple[str, str], ...]] = (("procedure", "name"),)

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
    goal: Goal
    procedure: ProcedureKeys

    @classmethod
    def keys_of(cls, table: str) -> Collection[str]:
        """The keys of its [goal] or its [procedure], or with "" those at the top."""
        section: Any = cls.model_fields[table].annotation if table else cls
        return section.model_fields.keys()

    @classmethod
    def relocated(cls, table: dict[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
        """A study's table, with `move` applied to the names of its files, the model's apart."""
        moved = dict(table)
        if isinstance(table.get("designs"), str):
            moved["designs"] = move(table["designs"])
        for name, key in cls.functions:
            if isinstance(section := moved.get(name), dict) and key in section:
                moved[name] = section | {key: relocated_function(section[key], move)}
        return moved


def refusing_formula(name: str, table: Any) -> Any:
    """An entry of `[outputs]`, for a goal that derives none."""
    if isinstance(table, str) or (isinstance(table, dict) and "formula" in table):
        raise StudyError(
            f"outputs.{name}: only listed designs and searches take a formula, as a text. Have "
            "the simulator give this output."
        )
    return table


def declaration(name: str, table: Any) -> Output:
    """What `[outputs]` declares of one output of independent runs."""
    output = validate(Output, refusing_formula(name, table), f"outputs.{name}")
    if output.range is not None and output.range[0] >= output.range[1]:
        raise StudyError(
            f"outputs.{name}.range: {output.range} is empty. Put the least value first."
        )
    if output.normal and (output.range or output.deterministic):
        raise StudyError(f"outputs.{name}: a normal output has no range and varies. Keep one key.")
    return output

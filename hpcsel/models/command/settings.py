"""The keys that declare a program, alone or as a member of a federation."""

import os
import re
from pathlib import PurePath
from typing import Annotated

from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.command.program import Series
from hpcsel.models.forward.model import RunSettings
from hpcsel.settings import Number, Section, Whole

Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]

_SERIES = (
    '"last", "mean", "sum", "min" or "max", or one for each output, as in '
    '{ served = "last", peak = "max(queue)" }'
)
_WARMUP = "the rows to drop, or one column and the time from which rows count, as in { time = 60 }"


class _Variables(Section):
    env: dict[Annotated[str, Field(pattern=r"^[^=\x00]+$")], Text | int | float] = Field(
        {}, description='values by variable, as in { RUN = "{seed}" }'
    )


class ProcessKeys(_Variables):
    """How to start one program."""

    command: list[Text | int | float] = Field(
        min_length=1,
        description='the program and each argument apart, as in ["./sim", "--seed={seed}"]: no '
        "shell splits them",
    )


class OutputKeys(Section):
    """Where one program leaves its outputs."""

    output_file: Text | None = Field(None, description="the file that it writes in its folder")
    patterns: dict[str, str] = Field(
        {}, description=r"regular expressions by output, as in { delay = 'delay: (\S+)' }"
    )
    series: str | dict[str, str] | None = Field(None, description=_SERIES)
    warmup: Annotated[Whole, Field(ge=0)] | dict[str, Number] | None = Field(
        None, description=_WARMUP
    )


def series_of(table: OutputKeys, where: str) -> Series | None:
    """The checked form of `series` and `warmup`."""
    if table.series is None:
        if table.warmup is not None:
            raise StudyError(
                f"{where}.warmup: it goes with {where}.series. Set that, or for one long run use "
                "procedure.warmup."
            )
        return None
    if not table.output_file or table.patterns:
        cure = f"Remove {where}.patterns" if table.output_file else f"Set {where}.output_file"
        raise StudyError(f"{where}.series: it reads a file with a row for each step. {cure}.")
    clock, warmup = None, table.warmup or 0
    if isinstance(table.warmup, dict) and len(table.warmup) != 1:
        raise StudyError(f"{where}.warmup: {table.warmup} is not allowed. Give {_WARMUP}.")
    if isinstance(warmup, dict):
        ((clock, time),) = warmup.items()
    else:
        time = warmup
    if isinstance(table.series, dict) and table.series:
        chosen = {n: _statistic(own, n, f"{where}.series.{n}") for n, own in table.series.items()}
        return Series(chosen, time, clock)
    return Series(_statistic(str(table.series), None, f"{where}.series")[0], time, clock)


def _statistic(text: str, output: str | None, key: str) -> tuple[str, str]:
    """The statistic and the column in "max(queue)", or in "max" for an output's own column."""
    found = re.fullmatch(r"(?i)\s*(last|mean|sum|min|max)\s*(?:\((.+)\))?\s*", text)
    if not found or (found[2] and output is None):
        raise StudyError(f"{key}: {text!r} is not allowed. Give {_SERIES}.")
    return found[1].lower(), (found[2] or output or "").strip()


class SharedKeys(_Variables, RunSettings):
    """What all the programs of one run share."""

    inputs: dict[Text, Text] = Field(
        {}, description='templates by the file to write, as in { "run.ini" = "template.ini" }'
    )
    files: list[Text] = Field([], description="a list of the files and folders that it reads")
    keep_env: list[str] = Field([], description='a list of variables, such as ["SLURM_*"]')
    keep: list[str] | None = Field(None, min_length=1, description="a list of outputs' names")
    encoding: str | None = Field(None, description="that of its output file")
    retries: Whole = Field(2, ge=0, le=100, description="a whole number from 0 to 100")
    hosts: Whole | None = Field(
        None, ge=1, le=4096, description="the hosts of one run, a whole number from 1"
    )


class CommandKeys(OutputKeys, ProcessKeys, SharedKeys):
    """The keys of `[model]` for one program."""

    persistent: bool = Field(False, description="true or false")


def is_inside(name: str) -> bool:
    parts = PurePath(name).parts
    return bool(parts) and not os.path.isabs(name) and ".." not in parts


def check_files_and_patterns(table: CommandKeys, where: str) -> None:
    for key in "output_file", "patterns", "series":
        if table.persistent and getattr(table, key):
            raise StudyError(f"model.{key}: a persistent program answers with a line. Remove it.")
    own_files = [("model.inputs", name) for name in table.inputs]
    own_files += (
        [(f"{where}.output_file", table.output_file)] if table.output_file is not None else []
    )
    for key, name in own_files:
        if not is_inside(name):
            raise StudyError(
                f"{key}: {name!r} is not allowed. Each run has a folder of its own: give a "
                "name within it."
            )
    for name in table.inputs:
        if re.search(r"\{\w+\}", name):
            raise StudyError(f"model.inputs: {name!r} is not allowed. Give a fixed name.")
    for name, pattern in table.patterns.items():
        try:
            fault = "" if (n := re.compile(pattern).groups) == 1 else f"it has {n} groups"
        except re.error as error:
            fault = str(error)
        if fault:
            raise StudyError(
                f"{where}.patterns.{name}: {fault}. Give a regular expression with one group, "
                r"around the number, as in 'delay: (\S+)'."
            )

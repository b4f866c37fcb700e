"""A program's settings as workers get them."""

import html
import json
import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from hpcsel.models.command.templates import Template

# A value stays text in the file that it is put in.
_ESCAPES: dict[str, Callable[[str], str]] = {
    ".json": lambda text: json.dumps(text, ensure_ascii=False)[1:-1],
    ".xml": html.escape,
}


@dataclass(frozen=True)
class InputFile:
    """A file that is written from a template into each run's folder."""

    name: str
    template: Template
    encoding: str

    def write(self, folder: str, values: Mapping[str, Any]) -> None:
        path = Path(folder, self.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        text = self.template.fill(values, _ESCAPES.get(path.suffix.lower(), str))
        path.unlink(missing_ok=True)
        path.write_bytes(text.encode(self.encoding, "surrogateescape"))


class Series(NamedTuple):
    """How a file with a row for each step becomes a run's outputs."""

    statistics: str | dict[str, tuple[str, str]]  # one for all, or with its column by output
    warmup: float  # in rows, or on the clock
    clock: str | None  # the column of times


@dataclass(frozen=True)
class Program:
    """How to start a program and read its outputs."""

    arguments: list[Template]
    persistent: bool
    study: str  # the study's folder
    inputs: list[InputFile]
    links: dict[str, str]  # paths, by their names in an attempt's folder
    variables: dict[str, Template]
    kept_variables: list[str]
    output_file: Template | None
    patterns: dict[str, str]
    series: Series | None
    keep: list[str] | None
    encoding: str | None  # of the output file
    span: int  # the hosts of a run, if it is to have some of its own
    parameters: list[str]  # of the designs
    key: str  # where the study declares it
    name: str = ""  # within a federation

    @cached_property
    def placeholders(self) -> set[str]:
        inputs = [own.template for own in self.inputs]
        templates = *self.arguments, *self.variables.values(), *inputs, self.output_file
        return {name for template in templates if template for name, _ in template.fields}

    def prepare_folder(self, folder: str, values: Mapping[str, Any]) -> None:
        """Link the program's files, write its inputs, and make room for its output file."""
        for name, target in self.links.items():
            link = Path(folder, name)
            link.parent.mkdir(parents=True, exist_ok=True)
            try:
                link.symlink_to(target)
            except OSError:  # Windows asks for a privilege
                (shutil.copytree if os.path.isdir(target) else shutil.copy)(target, link)
        for own in self.inputs:
            own.write(folder, values)
        parent = os.path.dirname(self.output_file.fill(values)) if self.output_file else ""
        if parent and "*" not in parent:
            place = Path(folder, parent).resolve()
            if place.is_relative_to(Path(folder).resolve()):
                place.mkdir(parents=True, exist_ok=True)

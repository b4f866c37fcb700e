"""The user's program as it travels to workers, with its paths resolved."""

import html
import json
import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

from hpcsel.forward.templates import Template

# A simulator that is itself an MPI program would hang on these, or join our world.
_LAUNCHERS = (
    *("PMI_", "PMIX_", "OMPI_", "PRTE_", "HYDRA_", "HYDI_"),
    *("MPI_LOCAL", "MPIR_CVAR_", "SLURM_", "SLURMD_"),
)
# A value stays text in the file that it is put in.
_ESCAPES: dict[str, Callable[[str], str]] = {
    ".json": lambda text: json.dumps(text, ensure_ascii=False)[1:-1],
    ".xml": html.escape,
}


@dataclass(frozen=True)
class Input:
    name: str
    template: Template
    encoding: str

    def write(self, folder: str, values: Mapping[str, Any]) -> None:
        path = Path(folder, self.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        text = self.template.fill(values, _ESCAPES.get(path.suffix.lower(), str))
        path.unlink(missing_ok=True)
        path.write_bytes(text.encode(self.encoding, "surrogateescape"))


@dataclass(frozen=True)
class Program:
    arguments: list[Template]
    persistent: bool
    study: str  # its folder
    inputs: list[Input]
    links: dict[str, str]  # paths, by their names in an attempt's folder
    variables: dict[str, Template]
    kept_variables: list[str]
    output_file: Template | None
    patterns: dict[str, str]
    keep: list[str] | None
    encoding: str | None = None  # of the output file

    @cached_property
    def fields(self) -> set[tuple[str, str]]:
        inputs = [own.template for own in self.inputs]
        templates = *self.arguments, *self.variables.values(), *inputs, self.output_file
        return {field for template in templates if template for field in template.fields}

    @cached_property
    def names(self) -> set[str]:
        return {name for name, _ in self.fields}

    def inherited(self) -> dict[str, str]:
        return {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(_LAUNCHERS)
            or any(fnmatchcase(name, kept) for kept in self.kept_variables)
        }

    def furnish(self, folder: str, values: Mapping[str, Any]) -> None:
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
        if (
            parent
            and "*" not in parent
            and (place := Path(folder, parent).resolve()).is_relative_to(Path(folder).resolve())
        ):
            place.mkdir(parents=True, exist_ok=True)
